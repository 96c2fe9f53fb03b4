"""Tables of loss by peak rate, length and model size: recording them, and replaying them."""
