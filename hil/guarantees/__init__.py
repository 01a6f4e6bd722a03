"""Hold a trial against its controller's proof, and design gains that meet it."""
