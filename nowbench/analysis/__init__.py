"""Numbers without drawing: descriptions, and the tables behind plots and pages."""
