"""Each kernel's definition in plain NumPy, in float64, written for clarity alone."""

import itertools

import numpy as np


def convolve(values, taps, axis):
    moved = np.moveaxis(values.astype(float), axis, -1)
    reach = len(taps) // 2
    padded = np.pad(moved, [(0, 0)] * (moved.ndim - 1) + [(reach, len(taps))])
    out = sum(tap * padded[..., k : k + moved.shape[-1]] for k, tap in enumerate(taps))
    return np.moveaxis(out, -1, axis)


def correlate(a, b, step, max_lag):
    samples = a.shape[-1]
    nodes = np.arange(0, samples - 1 + step, step)
    t = np.arange(-step, samples + 2 * step)
    window = np.clip(step - np.abs(t[:, None] - nodes), 0, None) / step**2

    def at(trace, times):
        return trace[..., times.clip(0, samples - 1)] * ((times >= 0) & (times < samples))

    rows = []
    for lag in range(-max_lag, max_lag + 1):
        splits = (lag // 2, lag - lag // 2)
        rows.append(sum(at(a, t + half) * at(b, t + half - lag) for half in splits) / 2 @ window)
    return np.array(rows)


def inside(spans, samples):
    t = np.arange(samples)
    return (t >= spans[..., :1]) & (t < spans[..., 1:])


def binned(field, side):
    """Sums over squares of (..., inline, crossline, n)."""
    for axis in (-3, -2):
        field = np.add.reduceat(field, np.arange(0, field.shape[axis], side), axis)
    return field


def expand(field, step, samples):
    nodes = step * np.arange(field.shape[-1])
    return np.apply_along_axis(lambda row: np.interp(np.arange(samples), nodes, row), -1, field)


def blend(stacks, weights, smoothed):
    """With weights at the samples, zero where dead."""
    w = weights / np.maximum(weights.sum(axis=0), 1e-30)
    mean, share = (w * stacks).sum(axis=0), w**2 / np.maximum(1 - w, 1e-3)
    e = stacks - mean
    r = e - smoothed
    return np.array([mean, *((share * x).sum(axis=0) for x in (e * e, e * r, r * r))])


def noise_sample(stacks, weights):
    w = weights / np.maximum(weights.sum(axis=0), 1e-30)
    signed = w * (-1.0) ** (np.cumsum(w > 0, axis=0) - 1)
    sample = (signed * (stacks - (w * stacks).sum(axis=0))).sum(axis=0)
    return sample / np.sqrt(np.maximum(1 - signed.sum(axis=0) ** 2, 0.05))


def in_bins(values, side):
    for axis in (-3, -2):
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], side), axis)
    return values


def differences(stacks, spans, step, side, taps):
    x, live = convolve(stacks, taps, -1), inside(spans, stacks.shape[-1]) * 1.0
    pairs = itertools.combinations(range(len(x)), 2)
    rows = [np.array([(x[a] - x[b]) ** 2, x[a] ** 0]) * live[a] * live[b] for a, b in pairs]
    rows.append(np.array([(x**2 * live).sum(axis=0), live.sum(axis=0)]))
    t = np.arange(x.shape[-1])
    windows = (step - np.abs(t[:, None] - np.arange(0, t[-1] + step, step))).clip(0) / step**2
    return in_bins(np.array(rows), side) @ windows


def misfit(stacks, precisions, damping):
    """With precisions at the samples. Each stack is held against the others' own mean."""
    slopes, rows = convolve(stacks, np.array([1, -8, 0, 8, -1]) / 12, -1), []
    slopes[..., :2] = slopes[..., -2:] = 0
    for k, own in enumerate(precisions):
        others = np.delete(precisions, k, axis=0)
        mean, slope = (
            (others * np.delete(v, k, axis=0)).sum(axis=0) / np.maximum(others.sum(axis=0), 1e-30)
            for v in (stacks, slopes)
        )
        residual = stacks[k] - mean
        weight = own * others.sum(axis=0) / np.maximum(precisions.sum(axis=0), 1e-30)
        rows.append(weight * np.array([residual * slope, slope**2 + damping * residual**2]))
    return np.stack(rows, axis=1)


def track(score, bend_cost, lag_cost):
    """One trace's (lag, node) scores. The path comes from a full table of transitions."""
    lags, nodes = score.shape
    lag = np.arange(lags)
    jump = np.abs(lag[:, None] - lag)
    cost = np.where(jump <= 1, bend_cost * jump, np.inf)
    total, came_from = np.zeros(lags), []
    for node in range(nodes):
        came_from.append(np.argmax(total - cost, axis=1))
        total = np.max(total - cost, axis=1) + score[:, node] - lag_cost * np.abs(lag - lags // 2)
    here, shift, peak = np.argmax(total), np.zeros(nodes), np.zeros(nodes)
    for node in reversed(range(nodes)):
        inside = np.clip(here, 1, lags - 2)
        before, middle, after = score[inside - 1 : inside + 2, node]
        bend, place = 2 * middle - before - after, here
        if middle > 0 and bend > 1e-6:
            vertex = np.clip((after - before) / (2 * bend), -1, 1)
            h = bend / max(4 * middle - bend, bend / 2)
            pade = [(15 + 4 * x) / (15 + 9 * x) for x in (4 * h * vertex**2, h)]
            place = inside + vertex * pade[0] / pade[1]
            peak[node] = min(middle + (after - before) * vertex / 4, 1) * (here == inside)
        shift[node], here = place - lags // 2, came_from[node][here]
    return shift, peak


def warp(traces, shift, weights_at):
    samples = traces.shape[-1]
    whole = np.floor(shift)
    weights = weights_at((shift - whole).astype(float).ravel()).reshape(*shift.shape, 8)
    taps = (np.arange(samples) + whole.astype(int))[..., None] + np.arange(-3, 5)
    values = np.take_along_axis(traces[..., None, :], taps.clip(0, samples - 1), -1)
    return np.sum(weights * values, axis=-1)


def _catmull_rom(trace, position, first, last):
    whole = np.floor(position).astype(int)
    total = 0
    for tap in range(-1, 3):
        x = np.abs(position - whole - tap)
        weight = np.where(x < 1, 1.5 * x**3 - 2.5 * x**2 + 1, -0.5 * x**3 + 2.5 * x**2 - 4 * x + 2)
        total = total + weight * trace[np.clip(whole + tap, first, last)]
    return total


def steer(volume, dips, spans, stencil, weights, full):
    out, t = np.zeros(volume.shape), np.arange(volume.shape[-1])
    dips = np.zeros((2, *volume.shape)) if dips is None else dips.astype(float)
    for i, j in np.ndindex(volume.shape[:2]):
        values, shares, paths = [], [], {0: (0 * t, dips[:, i, j])}
        for row, (di, dj, parent) in enumerate(stencil):
            if not (0 <= i + di < volume.shape[0] and 0 <= j + dj < volume.shape[1]):
                continue
            offset = np.array([di, dj]) @ dips[:, i, j]
            if full and row:
                ahead, (before, leaving) = stencil[row, :2] - stencil[parent, :2], paths[parent]
                guess = t + np.floor(before + ahead @ leaving + 0.5).astype(int)
                arriving = dips[:, i + di, j + dj][:, guess.clip(0, t[-1])]
                offset = np.clip(before + ahead @ (leaving + arriving) / 2, -len(t), len(t))
                paths[row] = offset, arriving
            first, stop = spans[i + di, j + dj]
            if stop > first:
                value = _catmull_rom(volume[i + di, j + dj], t + offset, first, stop - 1)
                live = (t + offset >= first - 0.5) & (t + offset <= stop - 0.5)
                values.append(np.where(live, value, volume[i, j]))
                shares.append(1 if weights is None else weights[row])
        first, stop = spans[i, j]
        if stop > first:
            both = np.median(values, 0), np.average(values, 0, shares)
            out[i, j, first:stop] = both[weights is not None][first:stop]
    return out
