"""The live view: a page on loopback that shows a run or plays a log back."""
