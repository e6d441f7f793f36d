"""One receiver's front end: the range model, cycle slip control and code smoothing."""
