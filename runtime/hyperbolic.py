"""Hyperbolic space of curvature -1, in two models.

Tangent vectors are components in an orthonormal frame, so their inner product is the plain one. No formula
subtracts nearly equal numbers, whether the points are close together or far from the origin. The compiler also
unrolls these functions into plain floats, so they keep to the subset of Python that it stages.
"""

import math

import numpy as np

from hadvi.runtime.arrays import Array, norm


def straightened(offset: Array) -> Array:
    """From sinh(d) times a direction to d times that direction."""
    size = norm(offset)
    return (math.asinh(size) / size if size > 0 else 1.0) * offset


def turned(v: Array, axis: Array, shift: Array, cosine: float) -> Array:
    """Rotate v from `axis` toward `shift`. The half angle has the tangent |axis ^ shift| / cosine."""
    av, sv = axis @ v, shift @ v
    aa, cross, ss = axis @ axis, axis @ shift, shift @ shift
    scale = 2.0 / (cosine * cosine + (aa * ss - cross * cross))
    return v + (scale * ((cosine + cross) * av - aa * sv)) * shift - (scale * ((cosine - cross) * sv + ss * av)) * axis


def hyperboloid_offset(x: Array, y: Array) -> Array:
    """Where y lands when a boost takes x to the origin. A point is its space coordinates; time follows."""
    xx, yy = x @ x, y @ y
    tx, ty = math.sqrt(1.0 + xx), math.sqrt(1.0 + yy)
    shift = y - x
    if xx < 4.0:
        return shift + ((x @ shift) / (1.0 + tx) - (shift @ (x + y)) / (tx + ty)) * x
    radius = math.sqrt(xx)
    outward = x / radius
    along, height = shift @ outward, y @ outward
    across = shift - along * outward if shift @ shift < yy else y - height * outward
    if height > 0:
        radial = (along * (radius + height) - xx * (across @ across)) / (tx * height + radius * ty)
    else:
        radial = tx * height - radius * ty
    return across + radial * outward


def hyperboloid_exp(x: Array, v: Array) -> Array:
    """The end of the geodesic from x with velocity v."""
    length = norm(v)
    stretch = math.sinh(length) / length if length > 0 else 1.0
    return (math.cosh(length) + stretch * (x @ v) / (1.0 + math.sqrt(1.0 + x @ x))) * x + stretch * v


def hyperboloid_transport(x: Array, y: Array, v: Array) -> Array:
    """Carry v from x to y."""
    to_ball_x, to_ball_y = 1.0 / (1.0 + math.sqrt(1.0 + x @ x)), 1.0 / (1.0 + math.sqrt(1.0 + y @ y))
    axis = to_ball_x * x
    shift = axis - to_ball_y * y
    return turned(v, axis, shift, to_ball_x + to_ball_y + 0.5 * float(shift @ shift))


def hyperboloid_velocity(x: Array, v: Array) -> Array:
    """How fast the coordinates change along v."""
    return v + (float(x @ v) / (1.0 + math.sqrt(1.0 + x @ x))) * x


def hyperboloid_components(x: Array, velocity: Array) -> Array:
    """The inverse of that."""
    time = math.sqrt(1.0 + x @ x)
    return velocity - (float(x @ velocity) / time / (1.0 + time)) * x


def hyperboloid_turning(x: Array, v: Array, w: Array) -> Array:
    """The covariant derivative along v of the field whose components are w everywhere."""
    to_ball = 1.0 / (1.0 + math.sqrt(1.0 + x @ x))
    return (to_ball * float(x @ w)) * v - (to_ball * float(v @ w)) * x


def half_space_offset(x: Array, y: Array) -> Array:
    """sinh(dist(x, y)) times the direction from x to y. The last coordinate is the height."""
    shift = (y[:-1] - x[:-1]) / y[-1]
    rise = (y[-1] - x[-1]) / x[-1] * (1.0 + x[-1] / y[-1])
    return np.append(shift, 0.5 * ((shift @ shift) * (y[-1] / x[-1]) + rise))


def half_space_exp(x: Array, v: Array) -> Array:
    """The end of the geodesic from x with velocity v."""
    length = norm(v)
    stretch = math.sinh(length) / length if length > 0 else 1.0
    tilt = (v[:-1] @ v[:-1]) / (length + v[-1]) if v[-1] > 0 else length - v[-1]
    height = x[-1] / (math.exp(-length) + stretch * tilt)
    return np.append(x[:-1] + (height * stretch) * v[:-1], height)


def half_space_transport(x: Array, y: Array, v: Array) -> Array:
    """Carry v from x to y."""
    slope = (y[:-1] - x[:-1]) / (x[-1] + y[-1])
    steepness, along = slope @ slope, slope @ v[:-1]
    scale = 2.0 / (1.0 + steepness)
    return np.append(v[:-1] + (scale * (v[-1] - along)) * slope, v[-1] - scale * (along + steepness * v[-1]))


def half_space_velocity(x: Array, v: Array) -> Array:
    """How fast the coordinates change along v."""
    return float(x[-1]) * v


def half_space_components(x: Array, velocity: Array) -> Array:
    """The inverse of that."""
    return velocity / float(x[-1])


def half_space_turning(x: Array, v: Array, w: Array) -> Array:
    """The covariant derivative along v of the field whose components are w everywhere."""
    return np.append(-w[-1] * v[:-1], v[:-1] @ w[:-1])
