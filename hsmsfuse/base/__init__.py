"""What every package needs: the config, cubes, errors, text, compiled loops, resources and progress."""
