"""What the sensors added to the ground, found in the data so that it is not sharpened."""
