"""Replace the simulation of a nonlinear oscillator by a surrogate, and measure what that gains."""

import time

import numpy as np
from scipy.integrate import solve_ivp

import kersur as ks


def simulate(parameters):
    """Position and velocity of a Duffing oscillator, three seconds after it is let go."""
    damping, stiffness, amplitude = parameters

    def motion(t, state):
        x, v = state
        return v, -damping * v - x - stiffness * x**3

    return solve_ivp(motion, (0, 3), [amplitude, 0], rtol=1e-9, atol=1e-11).y[:, -1]


def seconds_per_point(function, X):
    start = time.perf_counter()
    results = [function(x) for x in X]
    return (time.perf_counter() - start) / len(X), np.array(results)


def main():
    X = np.random.default_rng(0).uniform([0.1, 0.0, 0.5], [0.5, 1.0, 1.5], (400, 3))
    simulation_time, Y = seconds_per_point(simulate, X)
    train, _, test = ks.split(X, validation=0, test=50)

    model, info = ks.surrogate(X[train], Y[train])
    error = ks.errors(model, X[test], Y[test])
    surrogate_time, _ = seconds_per_point(lambda x: ks.evaluate(model, x), np.tile(X, (50, 1)))

    print(info)
    print(f"test error: largest {error.max:.1e}, RMSE {error.rmse:.1e}")
    print(f"simulation {1e3 * simulation_time:.1f} ms, surrogate {1e6 * surrogate_time:.2f} us")
    print(f"speed-up: {simulation_time / surrogate_time:,.0f} times")


if __name__ == "__main__":
    main()
