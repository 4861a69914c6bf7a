"""The biology of gpuoncho, written once for CPU threads and CUDA blocks. Not a public interface.

docs/appendices/contributing.md has the rules that every kernel keeps. These are the reasons for the design.

- People go a month at a time, because births, doses and deaths then need no looking ahead. On a CPU all of them live
  a month before the next, which fills its vectors. On a GPU one lives all of a span's months before the next, because
  the kernel waits on memory, and nothing need then be stored between processes.
- A round ends a step, because who is dosed can depend on that month's tests. A step costs about as much as three
  months would one at a time, so only monthly rounds lose by it.
- Hosts' counts of worms change by events. A scan of one column costs a few instructions for 64 worms, so most males
  are never visited.
- New worms are listed first and settled in short passes. On a CPU, one long pass would wait on its own hashes, and
  mispredict each worm's sex.
- Look-ups have loops of their own, because one inside a pass stops LLVM from vectorising it, as a branch does.
- A CUDA block keeps its hosts' sums and the table of fecundity in shared memory, because they are used all over. It
  keeps its settings and its pools' addresses there too, because a thread has only 64 registers.
- Worms end with a host who dies early only once the span's months are lived, because nothing looks at them sooner.
- Values are cast after arithmetic, because numba widens to 64 bits, which halves a vector and is slow on a GPU.
- The knots of a quantile table are spaced like floats. 4,100 of them reach 2^-33 into each tail, and draws still rise
  with their bits, so villages that differ a little keep the same random numbers.
- Snip counts above a mean of 24 use an expansion that takes one draw. It is within 0.00005 of Poisson's distribution.
- A female's output is counted in 4,096ths, so that a month's sum fits 32 bits with up to 500,000 females in a host.
- The columns for poor response come last in their pools, so that a batch without it can leave them off.
- A dose that travels with a person points to a stand-in round of its drug, because each village numbers its own.
- The beta distribution of attendance is a table of 65 means by 256 ranks, because the mean is known only on the
  device, at the round.
"""

# Raised by any change that alters a result's bits without altering the model.
ENGINE_VERSION = 1
# A pool's slots are numbered in 32 bits. It is here so that a scenario can be checked without importing numba.
MAX_FEMALES_IN_A_VILLAGE = 2_000_000_000
