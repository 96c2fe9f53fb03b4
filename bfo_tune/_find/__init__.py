"""What the `find_schedule` functions of Hugging Face and Lightning share. Start at `search`."""
