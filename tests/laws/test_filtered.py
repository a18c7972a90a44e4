"""Frequency-domain, PD, gradient and model-free ILC, against dense formulas and closed forms."""

import control
import numpy as np
import pytest
import scipy.signal

import ccilc_control as cc
from ccilc_control.laws.base import Measurement
from ccilc_control.systems.parts import model_of

N, DT = 60, 0.01
z = control.tf([1, 0], [1], DT)


def random_loop(seed, p=2, m=2, varying=False):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((4, 4))
    A *= 0.7 / abs(np.linalg.eigvals(A)).max()
    B, C = rng.standard_normal((4, m)), rng.standard_normal((p, 4))
    J = control.ss(A, B, C, 0, DT)
    if varying:
        J = cc.TimeVaryingSystem(A[:, :, None] * np.linspace(0.5, 1, N), B, C, 0, DT)
    return closed(J, p)


def closed(J, p=1):
    return cc.FeedbackLoop.from_closed_loop(J, [0.5 / (z - 0.5)] * p)


def task(loop, n=N):
    """A reference, a feedforward and an output."""
    rng = np.random.default_rng(1)
    points = rng.standard_normal((loop.n_axes, n))
    points[:, 0] = 0
    return cc.Reference(points, DT), rng.standard_normal((loop.n_inputs, n)), 0.3 * points[:, ::-1]


def flat(signal):
    return signal.T.ravel()


LOOPS = {
    "square": {},
    "wide": {"p": 1, "m": 2},
    "tall": {"p": 3, "m": 2},
    "varying": {"varying": True},
}
loops = pytest.mark.parametrize("kind", LOOPS)


@loops
def test_gradient_is_the_dense_formula(kind):
    loop = random_loop(0, **LOOPS[kind])
    reference, f, y = task(loop)
    J, e = cc.lift(loop.process_sensitivity, N), flat(reference.points - y)
    g = J.T @ e
    fixed = cc.GradientILC(loop, reference, step=0.01).update(f, y)
    np.testing.assert_allclose(flat(fixed), flat(f) + 0.01 * g, atol=1e-11)
    best = cc.GradientILC(loop, reference).update(f, y)
    np.testing.assert_allclose(flat(best), flat(f) + g @ g / np.sum((J @ g) ** 2) * g, atol=1e-11)


@pytest.mark.parametrize("seed", range(5))
def test_the_best_step_lowers_the_error_in_every_trial(seed):
    loop = random_loop(seed)
    run = cc.learn(cc.GradientILC(loop, task(loop)[0]), 8, stop_on_divergence=False)
    assert (np.diff([np.linalg.norm(trial.error) for trial in run.trials]) < 0).all()


def test_no_error_means_no_change():
    loop = random_loop(0)
    reference, f, _ = task(loop)
    for law in cc.GradientILC(loop, reference), cc.ModelFreeILC(loop, reference, probe=1):
        np.testing.assert_array_equal(law.update(f, reference.points), f)


@pytest.mark.parametrize("step", [None, 0.01])
@pytest.mark.parametrize("kind", ["square", "wide", "tall"])
def test_model_free_measures_the_gradient_of_a_black_box(kind, step):
    loop = random_loop(2, **LOOPS[kind])
    reference, f, y = task(loop)
    J, applied = cc.lift(loop.process_sensitivity, N), []

    def machine(feedforward):
        applied.append(feedforward)
        return (J @ flat(feedforward)).reshape(N, -1).T + 0.1

    law = cc.ModelFreeILC(machine, reference, step, probe=[0.5, 2.0])
    expected = cc.GradientILC(loop, reference, step).update(f, y)
    np.testing.assert_allclose(law.update(f, y), expected, atol=1e-10)
    assert len(applied) == 1 + 2 * loop.n_axes + (step is None)
    peaks = abs(np.array(applied) - f).max(axis=(0, 2))
    np.testing.assert_allclose(peaks, [0.5, 2.0])
    run = cc.learn(law, 2)
    assert np.linalg.norm(run.trials[2].error) < np.linalg.norm(run.trials[0].error)


def test_separate_axes_need_one_experiment_for_the_gradient():
    loop, reference = cc.examples.flatbed_printer(), cc.examples.flower(1000)
    load = {"input_disturbance": np.ones((2, 1000))}
    free = cc.learn(cc.ModelFreeILC(loop, reference, probe=10, symmetric=True), 3, **load)
    modelled = cc.learn(cc.GradientILC(loop, reference), 3, **load)
    np.testing.assert_allclose(free.feedforward, modelled.feedforward, atol=1e-6)


def test_model_free_learns_on_a_machine_with_friction():
    machine = cc.Machine(cc.examples.flatbed_printer(), friction=1, quantisation=1e-6)
    run = cc.learn(cc.ModelFreeILC(machine, cc.examples.circle(), probe=10), 10)
    assert np.linalg.norm(run.trials[-1].error) < 0.5 * np.linalg.norm(run.trials[0].error)


def test_a_black_box_gives_compare_no_model_for_its_baseline():
    reference = task(random_loop(0))[0]
    law = cc.ModelFreeILC(lambda f: f, reference, probe=1)
    with pytest.raises(ValueError, match="has no model"):
        cc.compare([law], 1, lambda f: f)
    with pytest.raises(TypeError, match="in its place"):
        cc.convergence(law, random_loop(0))


@pytest.mark.parametrize("lead", [0, 1, 4])
def test_pd_is_its_formula(lead):
    loop = random_loop(0, p=3, m=2)
    reference, f, y = task(loop)
    Kp, Kd = np.random.default_rng(0).standard_normal((2, 2, 3))
    e = reference.points - y
    expected = f.copy()
    for k in range(N - lead):
        previous = e[:, k + lead - 1] if k + lead else 0
        expected[:, k] += Kp @ e[:, k + lead] + Kd @ (e[:, k + lead] - previous) / DT
    law = cc.PDILC(loop, reference, proportional=Kp, derivative=Kd, lead=lead, lowpass=None)
    np.testing.assert_allclose(law.update(f, y), expected, atol=1e-10)


def test_given_filters_are_their_dense_formula():
    loop = random_loop(0)
    reference, f, y = task(loop)
    L, Q = random_loop(5).process_sensitivity, 0.4 * z / (z - 0.6)
    law = cc.FrequencyDomainILC(loop, reference, learning_filter=L, lowpass=Q, gain=0.7, lead=2)
    learned = np.eye(2 * N, k=4) @ cc.lift(L, N) @ flat(reference.points - y)
    expected = cc.lift([Q, Q], N) @ (flat(f) + 0.7 * learned)
    np.testing.assert_allclose(flat(law.update(f, y)), expected, atol=1e-11)


def test_improper_filters_look_ahead():
    loop = random_loop(0)
    reference, f, y = task(loop)
    law = cc.FrequencyDomainILC(
        loop, reference, learning_filter=[2 * z**2, z], lowpass=(z + 2 + 1 / z) / 4
    )
    e, total = reference.points - y, f.copy()
    total[:, :-2] += [2 * e[0, 2:], e[1, 1:-1]]
    expected = [np.convolve(np.pad(row, 1, "edge"), [0.25, 0.5, 0.25], "valid") for row in total]
    np.testing.assert_allclose(law.update(f, y), expected, atol=1e-12)


@pytest.mark.parametrize("cutoff", [0.2, 5.0, 40.0])
def test_the_lowpass_is_filtfilt_of_a_butterworth_filter(cutoff):
    loop = random_loop(0)
    reference, f, _ = task(loop)
    sections = scipy.signal.butter(4, cutoff, fs=1 / DT, output="sos")
    mirrored = np.pad(f, [(0, 0), (20_000, 20_000)], "symmetric")
    expected = scipy.signal.sosfiltfilt(sections, mirrored)[:, 20_000:-20_000]
    law = cc.FrequencyDomainILC(loop, reference, lowpass=cutoff)
    np.testing.assert_allclose(law.update(f, reference.points), expected, atol=1e-9)
    np.testing.assert_allclose(law.update(np.ones((2, N)), reference.points), 1, atol=1e-9)


def test_zero_phase_squares_a_given_lowpass():
    loop = random_loop(0)
    reference, f, _ = task(loop, 400)
    law = cc.PDILC(loop, reference, proportional=1, lowpass=0.4 * z / (z - 0.6), zero_phase=True)
    expected = scipy.signal.filtfilt([0.4], [1, -0.6], f)
    np.testing.assert_allclose(
        law.update(f, reference.points)[:, 80:-80], expected[:, 80:-80], atol=1e-12
    )


def impulse_response_of_L(J, **options):
    pulse = np.eye(1, 200, 100)
    law = cc.FrequencyDomainILC(closed(J), cc.Reference(pulse, DT), lowpass=None, **options)
    return law.update(0 * pulse, 0 * pulse)[0]


@pytest.mark.parametrize("delay", [0, 7])
def test_stable_inverse_of_a_zero_outside_the_circle(delay):
    # z^(d+1) / (z − 2) = −Σ z^(d+1+n) / 2^(n+1), which acts ever earlier and ever less.
    n = 100 - (delay + 1) - np.arange(200)
    expected = np.where(n >= 0, -(0.5 ** (n + 1.0)), 0)
    found = impulse_response_of_L((z - 2) / z ** (delay + 1))
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("delay", [0, 7, 40])
@pytest.mark.parametrize("zero", [2.0, -1.0, -0.98, -3.0])
def test_zpetc_leaves_its_closed_form(zero, delay):
    J = (z - zero) * (z - 0.3) / ((z - 0.5) * (z**2 - z + 0.5) * z**delay)
    f = impulse_response_of_L(J, learning_filter="zpetc")
    expected = np.zeros(200)
    expected[99:102] = np.array([-zero, 1 + zero**2, -zero]) / (1 - zero) ** 2
    np.testing.assert_allclose(cc.lift(J, 200) @ f, expected, atol=1e-7)


@loops
def test_the_inverse_is_the_dense_pseudo_inverse(kind):
    loop = random_loop(3, **LOOPS[kind])
    reference, f, y = task(loop)
    J, e = cc.lift(loop.process_sensitivity, N), flat(reference.points - y)
    floor = np.diag(np.tile(1e-6 * model_of(loop).input_gains, N))
    best = np.linalg.lstsq(np.vstack([J, floor]), np.pad(e, (0, len(floor))))[0]
    change = cc.FrequencyDomainILC(loop, reference, lowpass=None).update(f, y) - f
    np.testing.assert_allclose(J @ flat(change), J @ best, atol=1e-4)


@pytest.mark.parametrize("method", ["inverse", "zpetc"])
@pytest.mark.parametrize("integral", [0, 3])
def test_a_delayed_non_minimum_phase_machine_is_learned(method, integral):
    s = control.tf("s")
    controller = 2300 * (s / 12 + 1) / (s / 190 + 1) * ((1 + integral / s) if integral else 1)

    def loop(mass):
        plant = (1 - s / 400) / (1 + s / 400) / (mass * s**2 + 20 * s)
        return cc.FeedbackLoop([plant] * 2, [controller] * 2, 1e-3, delay_samples=[3, 5])

    law = cc.FrequencyDomainILC(loop(3.5), cc.examples.flower(), learning_filter=method)
    run = cc.learn(law, 8, loop(3.8))
    assert run.summaries[-1].contour_rms < 1e-3 * run.summaries[0].contour_rms
    assert run.summaries[-1].actuator_peak < 20


def linear_laws(loop, reference):
    yield cc.GradientILC(loop, reference, 0.01)
    yield cc.FrequencyDomainILC(loop, reference, lowpass=15, gain=0.5)
    yield cc.FrequencyDomainILC(loop, reference, learning_filter="zpetc", lowpass=20)
    yield cc.FrequencyDomainILC(loop, reference, learning_filter=z / 4, lowpass=(z + 3) / 4)
    yield cc.PDILC(loop, reference, proportional=[0.2, 0.3], derivative=1e-3, lead=2)
    yield cc.PDILC(loop, reference, proportional=0.2, lowpass=0.4 * z / (z - 0.6))
    yield cc.ModelFreeILC(loop, reference, 0.01, probe=1)


def separate(scale=1.0):
    return closed([scale * (z + 2) / (z - 0.5) / z**2, scale / (z - 0.2)], 2)


@pytest.mark.parametrize("index", range(7))
def test_the_rate_is_the_norm_of_the_dense_iteration(index):
    reference = task(separate())[0]
    law, machine = list(linear_laws(separate(), reference))[index], separate(1.2)
    J, columns = cc.lift(machine.process_sensitivity, N), []
    for unit in np.eye(2 * N):
        f, y = unit.reshape(N, 2).T, (J @ unit).reshape(N, 2).T
        columns.append(flat(law.update(f, reference.points + y)))
    expected = np.linalg.norm(columns, 2)
    assert cc.convergence(law, machine).rate == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("index", range(7))
def test_transposes_and_frequency_responses_match_the_update(index):
    reference, f, e = task(separate(), 1200)
    filters = list(linear_laws(separate(), reference))[index].linear_filters(Measurement(f, e))
    g = np.random.default_rng(7).standard_normal(f.shape)
    direct, through = filters.transpose(g)
    assert np.vdot(g, filters.apply(f, e)) == pytest.approx(
        np.vdot(direct, f) + np.vdot(through, e)
    )

    wave = np.exp(0.3j * np.arange(1200)) * np.array([[1], [2j]])
    Q, L = (M[0, 0] for M in filters.frequency_response(np.array([0.3])))
    found = filters.apply(wave.real, 3 * wave.real)
    np.testing.assert_allclose(found[:, 550:650], ((Q + 3 * L) @ wave).real[:, 550:650], atol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lowpass": 50}, "less than half the sample rate"),
        ({"lowpass": -1}, "lowpass is -1"),
        ({"lowpass": 1e-7}, "to settle"),
        ({"lowpass": "fast"}, "a frequency in Hz"),
        ({"lowpass": control.tf(1, [1, 0], 1.0)}, "sample time"),
        ({"learning_filter": "best"}, "pass one of"),
        ({"learning_filter": "zpetc"}, "its own axis only"),
        ({"learning_filter": 1 / (z - 2)}, "is unstable"),
        ({"learning_filter": [z] * 3}, "3 inputs and 3 outputs"),
        ({"learning_filter": z, "lead": N}, "fewer than"),
        ({"lead": 1}, "finds its own"),
        ({"gain": 0}, "gain is 0"),
    ],
)
def test_bad_filters_are_refused(options, message):
    loop = random_loop(0)
    with pytest.raises(ValueError, match=message):
        cc.FrequencyDomainILC(loop, task(loop)[0], **options)


def test_other_mistakes_are_refused():
    loop = random_loop(0, p=3, m=2)
    reference = task(loop)[0]
    with pytest.raises(ValueError, match=r"matrix of shape \(2, 3\)"):
        cc.PDILC(loop, reference, proportional=1)
    with pytest.raises(ValueError, match="step is -1"):
        cc.GradientILC(loop, reference, -1)
    with pytest.raises(TypeError, match="such as step="):
        cc.convergence(cc.GradientILC(loop, reference))
    with pytest.raises(ValueError, match="above zero"):
        cc.ModelFreeILC(loop, reference, probe=0)
    with pytest.raises(ValueError, match="one input per axis"):
        cc.ModelFreeILC(loop, reference, probe=1, symmetric=True)
    with pytest.raises(TypeError, match="machine is a NoneType"):
        cc.ModelFreeILC(None, reference, probe=1)
