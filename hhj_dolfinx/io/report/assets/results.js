// The results in the page: polynomials on cells, as packing.py stores them, and what follows from them.

function woodArmer(along, across, twist) {
  const t = Math.abs(twist);
  return Math.max(along + (across < -t ? (t * t) / -across : t), 0);
}

const MOMENTS = ["Mx", "My", "Mxy"];
const REINFORCEMENT = ["Mx_bottom", "My_bottom", "Mx_top", "My_top"];
const principal = (sign) => (v) =>
  (v[0] + v[1]) / 2 + sign * Math.sqrt((v[0] - v[1]) ** 2 / 4 + v[2] ** 2);
const stress = (name) => [[name, "thickness"], (v) => (6 * v[0]) / v[1] ** 2];

/** The stored fields that each other one needs, and its formula, as in results/fields.py. */
const DERIVED = {
  M1: [MOMENTS, principal(1)],
  M2: [MOMENTS, principal(-1)],
  Mx_bottom: [MOMENTS, (v) => woodArmer(v[0], v[1], v[2])],
  My_bottom: [MOMENTS, (v) => woodArmer(v[1], v[0], v[2])],
  Mx_top: [MOMENTS, (v) => 0 - woodArmer(-v[0], -v[1], v[2])],
  My_top: [MOMENTS, (v) => 0 - woodArmer(-v[1], -v[0], v[2])],
  Q: [["Qx", "Qy"], (v) => Math.sqrt(v[0] ** 2 + v[1] ** 2)],
  stress_x: stress("Mx"),
  stress_y: stress("My"),
  stress_xy: stress("Mxy"),
  von_mises: [
    [...MOMENTS, "thickness"],
    (v) => (6 * Math.sqrt(v[0] ** 2 - v[0] * v[1] + v[1] ** 2 + 3 * v[2] ** 2)) / v[3] ** 2,
  ],
};

/** What an envelope makes as large as it can. */
const ENDS = { size: Math.abs, max: (value) => value, min: (value) => -value };

class Results {
  static async read() {
    const meta = JSON.parse(document.getElementById("meta").textContent);
    const text = atob(document.getElementById("arrays").textContent);
    const bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    return new Results(meta, await new Response(stream).arrayBuffer());
  }

  constructor(meta, buffer) {
    Object.assign(this, { meta, buffer, cells: meta.cells, kept: new Map() });
    // For each cell: its first corner, its two sides from there, and the bows of its three sides.
    this.shapes = this.floats(meta.shapes);
  }

  bytes([start, length]) {
    return new Uint8Array(this.buffer, start, length);
  }

  floats([start, length]) {
    return new Float32Array(this.buffer, start, length / 4);
  }

  /** A stored field's coefficients of monomials, for one solved case. */
  coefficients(name, base) {
    const field = this.meta.stored[name],
      own = field.bases[field.shared ? 0 : base];
    if (!this.kept.has(own)) {
      const n = this.cells,
        size = field.size,
        out = new Float32Array(n * size);
      const [low, high, exponents] = [own.low, own.high, own.exponents].map((x) => this.bytes(x));
      for (let k = 0; k < size; k++) {
        const row = this.meta.monomials[k].slice(0, size);
        for (let c = 0; c < n; c++) {
          const code = low[k * n + c] + 256 * high[k * n + c];
          if (!code) continue;
          const value = ((code >> 1) ^ -(code & 1)) * 2 ** exponents[c];
          for (let j = 0; j < size; j++) out[c * size + j] += value * row[j];
        }
      }
      if (this.kept.size > 60) this.kept.clear();
      this.kept.set(own, out);
    }
    return { values: this.kept.get(own), step: own.step };
  }

  /**
   * A function of a cell and of a point (X, Y) of the reference triangle. It gives a field's
   * governing value among some cases, times a factor, and leaves the case in its property `governs`.
   */
  reader(field, cases, end, factor = 1) {
    const [names, formula] = DERIVED[field] ?? [[field], (v) => v[0]];
    const shares = cases.map((i) => this.meta.cases[i].shares),
      score = ENDS[end];
    const bases = [...new Set(shares.flat().map(([base]) => base))];
    const factors = shares.map((own) => Float64Array.from(bases, (b) => new Map(own).get(b) ?? 0));
    const parts = names.map((name) => {
      const { size, shared } = this.meta.stored[name];
      const arrays = (shared ? [0] : bases).map((base) => this.coefficients(name, base));
      return { size, shared, arrays, values: new Float64Array(arrays.length) };
    });
    const powers = new Float64Array(Math.max(...parts.map((part) => part.size)));
    const v = new Float64Array(parts.length);
    const read = (cell, X, Y) => {
      powers[0] = 1;
      for (let degree = 1, i = 1; i < powers.length; degree++) {
        for (let j = 0; j < degree; j++, i++) powers[i] = powers[i - degree] * (X - 1 / 3);
        powers[i] = powers[i - degree - 1] * (Y - 1 / 3);
        i++;
      }
      for (const { size, arrays, values } of parts) {
        for (let b = 0; b < arrays.length; b++) {
          const own = arrays[b].values;
          let sum = 0;
          for (let j = 0, at = cell * size; j < size; j++) sum += own[at + j] * powers[j];
          values[b] = sum * arrays[b].step;
        }
      }
      let best = NaN;
      for (let c = 0; c < factors.length; c++) {
        for (let p = 0; p < parts.length; p++) {
          const { shared, values } = parts[p],
            own = factors[c];
          let sum = shared ? values[0] : 0;
          if (!shared) for (let b = 0; b < values.length; b++) sum += own[b] * values[b];
          v[p] = sum;
        }
        const value = formula(v);
        if (c === 0 || score(value) > score(best)) {
          best = value;
          read.governs = cases[c];
        }
      }
      return factor * best;
    };
    return read;
  }

  /** The point of a cell at the reference point (X, Y). */
  point(cell, X, Y) {
    const s = this.shapes,
      i = 12 * cell,
      Z = 1 - X - Y;
    const along = (k) =>
      s[i + k] +
      X * s[i + 2 + k] +
      Y * s[i + 4 + k] +
      4 * (X * Y * s[i + 6 + k] + Z * Y * s[i + 8 + k] + Z * X * s[i + 10 + k]);
    return [along(0), along(1)];
  }

  /** Calls `visit(pixel, cell, X, Y)` for the points (x + i·step, y − j·step) that are on the plate. */
  scan(x, y, step, width, height, visit) {
    const s = this.shapes;
    for (let cell = 0, k = 0; cell < this.cells; cell++, k += 12) {
      const ax = s[k + 2],
        ay = s[k + 3],
        bx = s[k + 4],
        by = s[k + 5],
        det = ax * by - ay * bx;
      let bow = 0;
      for (let m = 6; m < 12; m++) bow += Math.abs(s[k + m]);
      const room = bow + 1e-6 * this.meta.size,
        left = s[k] - x,
        top = y - s[k + 1];
      const i0 = Math.max(Math.ceil((left + Math.min(0, ax, bx) - room) / step), 0);
      const i1 = Math.min((left + Math.max(0, ax, bx) + room) / step, width - 1);
      const j0 = Math.max(Math.ceil((top - Math.max(0, ay, by) - room) / step), 0);
      const j1 = Math.min((top - Math.min(0, ay, by) + room) / step, height - 1);
      const slack = bow ? 1e-3 : 1e-4;
      for (let j = j0; j <= j1; j++) {
        for (let i = i0; i <= i1; i++) {
          const dx = i * step - left,
            dy = top - j * step;
          let X = (dx * by - dy * bx) / det,
            Y = (ax * dy - ay * dx) / det;
          for (let n = 0; bow && n < 6 && Math.min(X, Y, 1 - X - Y) > -0.5; n++) {
            const [px, py] = this.point(cell, X, Y),
              ex = s[k] + dx - px,
              ey = s[k + 1] + dy - py;
            X += (ex * by - ey * bx) / det;
            Y += (ax * ey - ay * ex) / det;
          }
          if (X > -slack && Y > -slack && X + Y < 1 + slack) visit(j * width + i, cell, X, Y);
        }
      }
    }
  }

  /** Numbers that add up like the loads, stored for each solved case, in each of some cases. */
  combined(stored, cases) {
    const all = this.floats(stored.values),
      n = all.length / this.meta.bases;
    return cases.map((i) =>
      Float64Array.from(
        { length: n },
        (_, k) =>
          stored.scale *
          this.meta.cases[i].shares.reduce(
            (sum, [base, factor]) => sum + factor * all[base * n + k],
            0,
          ),
      ),
    );
  }
}

/** A number to so many digits, as in the tables. */
function figure(value, digits = 4) {
  const size = Math.abs(value),
    plain = size >= 1e-4 && size < 1e9;
  const text = !size ? "0" : d3.format(plain ? `,.${digits}~r` : `.${digits - 1}~e`)(value);
  return text.replaceAll(",", size < 1e4 ? "" : "\u202f");
}

const withUnit = (text, unit) => (unit ? `${text} [${unit}]` : text);
