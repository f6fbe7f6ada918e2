"""Charlier modes: N = Q1 + Q2 stays on the lattice, and Q1 is expanded about its own Poisson law.

With n = E[Q1] and w = z - 1,   Σ_i P(Q1 = i, N) z^i = exp(n w) Σ_k c_k(N) w^k,   so that c_0(N) = P(N).
While Q1 < s, the forward equations become

    c_k(N)' = J_k(N-1) - J_k(N) - k (μ1 + θ) c_k(N),      J_k(s) = 0,
    J_k(N)  = (λ1 + λ2) c_k(N) + λ1 c_{k-1}(N)
              - (μ1 n + μ2 (N + 1 - n - k)) c_k(N+1) - (μ1 - μ2)(k + 1) c_{k+1}(N+1) + μ2 n c_{k-1}(N+1).

Higher modes feed back only through μ1 - μ2, so a few are enough. The code holds a_k = c_k (k! / n̄^k)^½ for a fixed n̄.
The method ignores Q1 ≥ s, and its error is an estimate.
"""
