"""The observation model: where each HS pixel looks, and what it sees there."""
