"""Real training runs in torch: the data, the models, the loop and the tasks that join them."""
