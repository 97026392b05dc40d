"""What a plan is made of, and how it becomes a route for each vehicle."""
