"""Step rules and stopping rules, each written once. Internal."""
