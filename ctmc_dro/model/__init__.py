"""What is asked: the model, its rates, and the data of 2003."""
