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
    """Train a small network on scikit-learn's digits, and return its validation loss."""
    images, labels = load_digits(return_X_y=True)
    images = images / 16  # A pixel's value is at most 16.
    x, x_val, y, y_val = train_test_split(images, labels, random_state=0)
    keras.utils.set_random_seed(0)
    model = keras.Sequential([keras.layers.Dense(64, activation="relu"), keras.layers.Dense(10)])
    epochs = params["epochs"]
    steps_per_epoch = math.ceil(len(x) / BATCH_SIZE)
    schedule = BernsteinSchedule(params["lr"], total_steps=epochs * steps_per_epoch)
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
    loss = train(found.params)
    print(found)
    print(f"Winner: {found.params['lr']}")
    print(f"Validation loss: {loss:.4f}")
