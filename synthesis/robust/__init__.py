"""The robust method: a plan that follows the network's estimate, and a servo that keeps the plant on it."""
