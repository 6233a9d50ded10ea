"""The search for the best design.

- `methods` runs the stages of one search within a time limit, and `front` runs a series of searches.
- `local_search` repairs a design by greedy addition, and prunes it. Both of the next two use it.
- `genetic` is the genetic algorithm.
- `branch_and_bound` is the exact method. Its lower bound is the linear programme of `relaxation`, whose
  inequalities come from `cuts`.
- `evaluator` evaluates designs for all of them and keeps the best, and `timer` stops them.
"""
