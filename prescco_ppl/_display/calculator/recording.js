// From a law's latent value to the outcome as it is written down, and back.

/** The values that an outcome can take. Its twins are in recording.py, warp.py and warped_law.py. */
class Recording {
  constructor(recording, warp) {
    Object.assign(this, recording, { warp });
    this.origin = [this.low, this.high].find(Number.isFinite) ?? 0;
    this.ties = [this.low, this.high].some(Number.isFinite) || this.step > 0 || this.piles.length > 0;
  }

  /** The least distance between two values, or 0 if there is none. */
  get gap() {
    return this.listed ? Math.min(...this.piles.slice(1).map((value, k) => value - this.piles[k])) : this.step;
  }

  /** Whether many patients have this very value, whatever the step. */
  isShared(y) {
    return y === this.low || y === this.high || this.piles.includes(y);
  }

  /** The nearest value that can be recorded. */
  tidy(y) {
    if (!Number.isFinite(y)) return y;
    if (this.listed) return this.piles.reduce((best, value) => (y > (best + value) / 2 ? value : best));
    const nearest = this.step ? this.origin + Math.ceil((y - this.origin) / this.step - 0.5 - 1e-9) * this.step : y;
    return clamp(this.step ? Number(nearest.toPrecision(13)) + 0 : y, this.low, this.high);
  }

  outcome(latent) {
    if (!this.warp || !Number.isFinite(latent)) return this.tidy(latent);
    const { y, u } = this.warp;
    const k = clamp(countBelow(u, latent) - 1, 0, u.length - 2);
    return this.tidy(y[k] === y[k + 1] ? y[k] : along(latent, u, y));
  }

  /** The least latent value that gives at least this outcome or, if `past`, the greatest that gives at most it. */
  latent(outcome, past) {
    if (past ? outcome >= this.high : outcome > this.high) return Infinity;
    if (past ? outcome < this.low : outcome <= this.low) return -Infinity;
    const edge = outcome + (past ? this.step : -this.step) / 2;
    if (!this.warp) return edge;
    const { y, u } = this.warp;
    const k = clamp(y.filter((knot) => (past ? knot <= edge : knot < edge)).length - 1, 0, y.length - 2);
    if (y[k] === y[k + 1]) return k ? Infinity : -Infinity;
    return u[k] + ((edge - y[k]) / (y[k + 1] - y[k])) * (u[k + 1] - u[k]);
  }
}
