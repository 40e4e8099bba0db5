// From the value that a table holds to the outcome as it is written down, and back.

/** A rising map from a latent value to the outcome, straight between knots. Its twin is in warp.py. */
class Warp {
  constructor({ y, u }) {
    Object.assign(this, { y, u });
  }

  outcome(latent) {
    const { y, u } = this;
    const k = clamp(countBelow(u, latent) - 1, 0, u.length - 2);
    return y[k] === y[k + 1] && !Number.isNaN(latent) ? y[k] : along(latent, u, y);
  }

  /** The least latent value that gives at least this outcome or, if `past`, the greatest that gives at most it. */
  latent(outcome, past) {
    const { y, u } = this;
    const k = clamp(y.filter((knot) => (past ? knot <= outcome : knot < outcome)).length - 1, 0, y.length - 2);
    if (y[k] === y[k + 1]) return k ? Infinity : -Infinity;
    return u[k] + ((outcome - y[k]) / (y[k + 1] - y[k])) * (u[k + 1] - u[k]);
  }
}

/** The values that a rounded, bounded or listed outcome can take. Many patients share each of the `piles`. */
class Recording {
  constructor({ limits, step, origin, piles, listed }) {
    Object.assign(this, { low: limits[0] ?? -Infinity, high: limits[1] ?? Infinity, step, origin, piles, listed });
  }

  /** The least distance between two values, or 0 if there is none. */
  get gap() {
    return this.listed ? Math.min(...this.piles.slice(1).map((value, k) => value - this.piles[k])) : this.step;
  }

  isShared(y) {
    return y === this.low || y === this.high || this.piles.includes(y);
  }

  nearest(y) {
    if (Number.isNaN(y) || !(this.step || this.listed)) return y;
    if (this.listed) return this.piles.reduce((best, value) => (y > (best + value) / 2 ? value : best));
    return Number((this.origin + Math.round((y - this.origin) / this.step) * this.step).toPrecision(13));
  }

  tidy(y) {
    return clamp(this.nearest(y), this.low, this.high);
  }
}
