"""Events: periods that a user marks on some series, such as a silence."""
