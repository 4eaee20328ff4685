# Predicted against simulated availability on 432 cells.
name: identity
size: quick
# Simulated samples a cell. The paper's size takes a second, so the quick size is the same.
draws: {quick: 10000, full: 10000}
