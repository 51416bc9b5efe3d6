"""The solvers behind ``denoise``, for 1/2 |u - h|^2 + TV(u)."""
