"""Search a Keras model's learning-rate schedule, then train with the recommendation.

KERAS_BACKEND=torch python integrations/keras/search.py
"""

import argparse
import math

import keras
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

from bfo_tune import Length, Schedule, Search
from bfo_tune.keras import BernsteinSchedule

BATCH_SIZE = 64


def train(params):
    curve, epochs = params["lr"], params["epochs"]
    x, y = load_digits(return_X_y=True)
    x, x_val, y, y_val = train_test_split(x / 16, y, random_state=0)
    keras.utils.set_random_seed(0)
    model = keras.Sequential([keras.layers.Dense(64, activation="relu"), keras.layers.Dense(10)])
    schedule = BernsteinSchedule(curve, total_steps=epochs * math.ceil(len(x) / BATCH_SIZE))
    model.compile(
        optimizer=keras.optimizers.SGD(schedule, momentum=0.9),
        loss=keras.losses.SparseCategoricalCrossentropy(from_logits=True),
    )
    model.fit(x, y, batch_size=BATCH_SIZE, epochs=epochs, verbose=0)
    return model.evaluate(x_val, y_val, batch_size=512, verbose=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=float, default=4, help="the search's cost in full runs")
    parser.add_argument("--epochs", type=int, default=16, help="the length of a full run")
    args = parser.parse_args()

    space = {"lr": Schedule(0.0, 2.0), "epochs": Length(1, args.epochs)}
    search = Search(space, budget=args.budget, seed=0)
    search.optimize(train, show_progress_bar=True)
    found = search.summary()
    print(f"{found}\nWinner: {found.params['lr']}\nValidation loss: {train(found.params):.4f}")
