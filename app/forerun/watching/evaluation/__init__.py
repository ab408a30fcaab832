"""Evaluating watches on a schedule. One evaluation of one watch is called a tick."""
