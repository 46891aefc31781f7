"""CLASSY (Lennington and Rassbach 1978): maximum likelihood with adaptive splits and joins.

Start with `paper_search`, which is the paper's loop. `extended_search` holds what we and NASS add to it.
Equation numbers are the paper's. A constant with no other stated origin is a convention of ours.

docs/methods/classy.md gives the main differences from the paper. These are the others, in every preset:

- The first cluster has the pixels' mean and covariance, because eq. 27 assumes the units of 1978.
- Eq. 12 may at most halve or double the share that eq. 9 would give. Subclusters on trial use eq. 9.
- A normality test reads at most 100,000 pixels. `nass` tests only after convergence, so it can keep the
  paper's running estimates.
- Eq. 26 uses about the first 2,500 pixels of a pass, which under `nass` are in scan order.
- `nass` joins only clusters that have the same parent. We take NASS's similarity to be eq. 24.
- The null distributions of the tests are ours.
- The paper gives subclusters time to converge by a large negative threshold. No fixed value suits both a
  batch and a whole pass, so under `1978` a trial also stays open for at least three tests.
- If a trial is still open at the end, the parent wins unless the ratio favours the subclusters.
- Constant and duplicate bands are set aside. A cluster of fewer than 2(d + 1) pixels borrows a part of its
  covariance from a typical cluster.
"""
