"""An ordinary Hydra training script. It knows nothing of the search, only its config.

python integrations/hydra/train.py steps=400 'lr.coefficients=[0.1,0]'
"""

import hydra
import torch
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from torch import nn
from torch.nn.functional import cross_entropy

from bfo_tune.torch import BernsteinLR


def train(config):
    """Return the validation loss of a small network on scikit-learn's digits."""
    images, labels = load_digits(return_X_y=True)
    images = (images / 16).astype("float32")  # A pixel's value is at most 16.
    parts = train_test_split(images, labels, random_state=0)
    x, x_val, y, y_val = map(torch.from_numpy, parts)
    torch.manual_seed(config.seed)
    model = nn.Sequential(nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, 10))
    optimizer = torch.optim.SGD(model.parameters(), momentum=config.momentum)
    scheduler = BernsteinLR(optimizer, config.lr, total_steps=config.steps)
    for batch in torch.randint(len(x), (config.steps, config.batch_size)):
        optimizer.zero_grad()
        loss = cross_entropy(model(x[batch]), y[batch])
        loss.backward()
        optimizer.step()
        scheduler.step()
    with torch.no_grad():
        return cross_entropy(model(x_val), y_val).item()


@hydra.main(config_path=".", config_name="config", version_base="1.3")
def main(config):
    print(f"Validation loss: {train(config):.4f}")


if __name__ == "__main__":
    main()
