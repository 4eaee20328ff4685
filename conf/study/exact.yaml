# The objectives against enumeration on 36 cells, and integration against projection.
name: exact
size: quick
# Planning samples in each of 16 settings; certification samples a plan. The paper's size is quick.
plans: {quick: 5, full: 5}
draws: {quick: 100, full: 100}
