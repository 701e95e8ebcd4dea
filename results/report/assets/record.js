// What the view holds of a record, and how it writes times and numbers.

const PARTY = {ev: 'vehicle', evse: 'charger', bench: 'bench'};

// Events are cut to the microsecond and findings are rounded to it, so times this close are the same.
const SAME = 2e-6;

// firstIndex returns the first of n places at which holds is true, or n.
function firstIndex(n, holds) {
  let low = 0;
  while (low < n) {
    const middle = (low + n) >> 1;
    if (holds(middle)) n = middle; else low = middle + 1;
  }
  return low;
}

const firstFrom = (items, t) => firstIndex(items.length, i => items[i].t >= t);

// heldAt returns the place of the point that holds at t, or -1.
const heldAt = (series, t) => firstIndex(series.t.length, i => series.t[i] > t) - 1;

const clamp = (value, low, high) => Math.max(low, Math.min(high, value));

class Record {
  series = new Map();
  items = [];
  lanes = new Map(); // the items of each lane
  findings = [];
  cause = null;
  until = 0;

  append(data) {
    if (data.format !== 1) throw new Error(`timeline data of format ${data.format}; reload the page`);
    if (data.from === 0) {
      this.series.clear();
      this.findings = [];
      this.cause = null;
    }
    for (const s of this.series.values()) s.t.length = s.v.length = firstIndex(s.t.length, i => s.t[i] >= data.from);
    for (const {points, ...head} of data.series) {
      const s = Object.assign(this.series.get(head.id) ?? {t: [], v: []}, head);
      this.series.set(s.id, s);
      for (let i = 0; i < points.length; i += 2) {
        s.t.push(points[i]);
        s.v.push(points[i + 1]);
      }
    }
    for (const list of [this.items, ...this.lanes.values()]) list.length = firstFrom(list, data.from);
    for (const item of data.items) {
      if (!this.lanes.has(item.lane)) this.lanes.set(item.lane, []);
      const lane = this.lanes.get(item.lane);
      item.fields = data.shapes[item.shape];
      item.skipped = item.n - (lane.at(-1)?.n ?? 0) - 1;
      lane.push(item);
      this.items.push(item);
    }
    this.findings = data.findings ?? this.findings;
    this.cause = data.cause ?? this.cause;
    this.until = data.until;
  }

  // moments lists the cause, and each finding at its first and its worst repeat.
  moments() {
    const all = [];
    for (const finding of this.findings) {
      all.push({t: finding.t, finding});
      if (finding.worst_t > finding.t) all.push({t: finding.worst_t, finding});
    }
    if (this.cause) all.push({t: this.cause.t, finding: {...this.cause, verdict: 'cause'}});
    return all.sort((a, b) => a.t - b.t);
  }
}

// clock writes seconds since the start, with hours and minutes once there are any.
function clock(t, decimals = 3) {
  const whole = Math.floor(+t.toFixed(decimals)), two = n => String(n).padStart(2, '0');
  if (whole < 60) return `${t.toFixed(decimals)} s`;
  const rest = two(whole % 60) + t.toFixed(decimals).slice(String(whole).length), minutes = Math.floor(whole / 60);
  return minutes < 60 ? `${minutes}:${rest}` : `${Math.floor(minutes / 60)}:${two(minutes % 60)}:${rest}`;
}

const digits = (value, count = 4) => String(Math.abs(value) < 1e-4 ? 0 : +value.toPrecision(count)).replace('-', '−');

const interval = s => (Math.abs(s) < 1 ? `${digits(s * 1000)} ms` : Math.abs(s) < 60 ? `${digits(s)} s` : clock(Math.abs(s), 0));

// All text goes through textContent, so nothing that a device sent can become markup.
function html(parent, tag, className, text) {
  const element = parent.appendChild(document.createElement(tag));
  if (className) element.className = className;
  if (text !== undefined) element.textContent = text;
  return element;
}

function svg(parent, tag, attributes, text) {
  const element = parent.appendChild(document.createElementNS('http://www.w3.org/2000/svg', tag));
  for (const name in attributes) element.setAttribute(name, attributes[name]);
  if (text !== undefined) element.textContent = text;
  return element;
}
