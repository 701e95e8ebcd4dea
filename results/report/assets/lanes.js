// The lanes of the timeline. Each draws at most a few marks for a column of pixels, however long the record is.

const BAND = 20, LETTER = 6.4;

// A Scale maps the times in view to pixels.
class Scale {
  constructor(from, to, width) {
    Object.assign(this, {from, to, width});
    const wanted = (to - from) / Math.max(2, width / (width < 500 ? 64 : 90));
    const steps = wanted > 5 && wanted < 86400
      ? [10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400, 43200, 86400]
      : [1, 2, 5, 10].map(m => m * 10 ** Math.floor(Math.log10(wanted)));
    this.step = steps.find(step => step >= wanted) ?? wanted;
    this.ticks = [];
    for (let i = Math.ceil(from / this.step); i * this.step <= to && this.ticks.length < 100; i++) this.ticks.push(i * this.step);
  }

  x(t) { return Math.round(clamp((t - this.from) / (this.to - this.from) * this.width, -20, this.width + 20) * 10) / 10; }
  t(x) { return this.from + x / this.width * (this.to - this.from); }

  // span returns the first and last point of a series that bear on what is in view.
  span(series) { return [Math.max(0, heldAt(series, this.from)), heldAt(series, this.to)]; }
}

class Lane {
  constructor(parent, spec, record) {
    Object.assign(this, spec, {record});
    this.series = [...record.series.values()].filter(s => s.lane === spec.id)
      .sort((a, b) => (spec.id === 'relays' ? a.label.localeCompare(b.label) : a.id - b.id));
    this.row = html(parent, 'div', 'tl-lane');
    this.row.dataset.lane = spec.id;
    const head = html(this.row, 'div', 'tl-head'), title = html(head, 'div', 'tl-key');
    html(title, 'b', '', spec.title);
    this.readouts = this.series.map(s => {
      if (!s.label) return html(title, 'span', 'tl-value');
      const key = html(head, 'div', 'tl-key');
      html(key, 'span', s.states ? '' : `tl-pen ${s.pen}`, s.label);
      return html(key, 'span', 'tl-value');
    });
    this.plot = html(this.row, 'div', 'tl-plot');
    this.svg = svg(this.plot, 'svg', {'aria-hidden': 'true'});
    this.gutter = svg(this.plot, 'svg', {class: 'tl-gutter', 'aria-hidden': 'true'});
  }

  draw(scale, selected) {
    this.svg.replaceChildren();
    this.gutter.replaceChildren();
    const grid = svg(this.svg, 'path', {class: 'tl-grid'}), height = this.paint(scale, selected);
    grid.setAttribute('d', scale.ticks.map(t => `M${scale.x(t)} 0v${height}`).join(''));
    this.svg.setAttribute('viewBox', `0 0 ${scale.width} ${height}`);
  }

  read(t) {
    this.series.forEach((s, i) => {
      const value = t === null || t > this.record.until + SAME ? null : s.v[heldAt(s, t)] ?? null;
      this.readouts[i].textContent = value === null ? '' : s.states?.[value] ?? `${digits(+(value / (this.per ?? 1)).toFixed(this.least < 1 ? 3 : 2), 5)} ${this.unit}`;
    });
  }

  // pick returns the item or moment at a place in the lane.
  pick() { return null; }

  // band draws the states of a series as labelled boxes. A state shorter than a pixel still gets one.
  band(scale, s, y) {
    const [first, last] = scale.span(s), paths = {}, labels = [];
    let drawn = {};
    for (let i = first; i <= last; i++) {
      if (s.v[i] === null) continue;
      const name = s.states[s.v[i]], left = Math.max(0, scale.x(s.t[i]));
      const width = Math.min(scale.width, scale.x(s.t[i + 1] ?? this.record.until)) - left;
      if (drawn.at !== Math.floor(left)) drawn = {at: Math.floor(left)};
      const tone = toneOf(s, name, s.v[i]);
      if (width < 1 && drawn[tone]) continue;
      drawn[tone] = true;
      paths[tone] = `${paths[tone] ?? ''}M${left} ${y + 2}h${Math.max(1, width - 1).toFixed(1)}v${BAND - 4}H${left}z`;
      const room = Math.floor((width - 6) / LETTER);
      if (room >= Math.min(name.length, 6)) labels.push([left + 4, room < name.length ? `${name.slice(0, room - 1)}…` : name]);
    }
    for (const tone of Object.keys(paths).sort()) svg(this.svg, 'path', {class: `tl-band ${tone}`, d: paths[tone]});
    for (const [x, text] of labels) svg(this.svg, 'text', {class: 'tl-name', x, y: y + 14}, text);
  }
}

function toneOf(series, name, index) {
  if (name === 'invalid' || series.pen === 'pilot' && /^[EF]/.test(name)) return 'wrong';
  if (series.pen === 'pilot') return /^[CD]/.test(name) ? 'on' : /^B/.test(name) ? 'ready' : 'off';
  if (series.pen === 'on') return name === 'open' ? 'off' : 'on';
  return index % 2 ? 'odd' : 'even';
}

class StateLane extends Lane {
  paint(scale) {
    const pitch = this.series.length > 1 ? 16.5 : BAND; // as the names beside them
    this.series.forEach((s, i) => this.band(scale, s, 1 + i * pitch));
    return (this.series.length - 1) * pitch + BAND + 2;
  }
}

class CurveLane extends Lane {
  paint(scale) {
    const height = Math.max(this.height, 18 + 16 * this.series.filter(s => s.label).length), per = this.per ?? 1;
    let low = Infinity, high = -Infinity;
    for (const s of this.series) {
      for (let [i, last] = scale.span(s); i <= last; i++) {
        if (s.v[i] === null || this.stems && s.t[i] < scale.from) continue;
        low = Math.min(low, s.v[i] / per);
        high = Math.max(high, s.v[i] / per);
      }
    }
    if (low > high) return height;
    if (this.zero) [low, high] = [Math.min(low, 0), Math.max(high, 0)];
    const lacking = this.least - (high - low);
    if (lacking > 0) {
      low = low >= 0 ? Math.max(0, low - lacking / 2) : low - lacking / 2;
      high = low + this.least;
    }
    const y = value => Math.round((height - 6 - (value / per - low) / (high - low) * (height - 14)) * 10) / 10;

    const wanted = (high - low) / (height - 14) * Math.min(17, height * 0.28), power = 10 ** Math.floor(Math.log10(wanted));
    const step = [1, 2, 5, 10].map(m => m * power).find(s => s >= wanted), levels = [];
    for (let i = Math.ceil(low / step); i * step <= high && levels.length < 9; i++) levels.push(i * step);
    if (this.levels && high - low > 15) levels.splice(0, 9, ...this.levels.filter(level => level > low - 1 && level < high + 1));
    for (const level of levels) svg(this.svg, 'path', {class: level ? 'tl-grid' : 'tl-zero', d: `M0 ${y(level * per)}H${scale.width}`});
    for (const s of this.series) {
      const d = this.stems ? this.stalks(scale, s, y) : this.steps(scale, s, y);
      svg(this.svg, 'path', {class: `tl-curve ${s.pen}`, d, 'data-label': s.label});
    }
    for (const level of levels) {
      svg(this.gutter, 'text', {class: 'tl-level', y: `${y(level * per) / height * 100}%`, dy: 3.5}, `${digits(level, 6)} ${this.unit}`);
    }
    return height;
  }

  // steps gives each column of pixels the lowest and the highest value in it, so that no peak is lost.
  steps(scale, s, y) {
    let d = '', open = false;
    for (let [i, last] = scale.span(s); i <= last;) {
      const x = scale.x(s.t[i]);
      if (s.v[i] === null) {
        if (open) d += `H${x}`;
        open = false;
        i++;
        continue;
      }
      let low = s.v[i], high = low;
      d += open ? `H${x}` : `M${x} ${y(low)}h0`;
      for (; i <= last && s.v[i] !== null && scale.x(s.t[i]) < x + 1; i++) {
        low = Math.min(low, s.v[i]);
        high = Math.max(high, s.v[i]);
      }
      if (high > low) d += `V${y(low)}V${y(high)}`;
      d += `V${y(s.v[i - 1])}`;
      open = true;
    }
    return open ? `${d}H${scale.x(this.record.until)}` : d;
  }

  stalks(scale, s, y) {
    const columns = new Map();
    for (let [i, last] = scale.span(s); i <= last; i++) {
      const x = Math.round(scale.x(s.t[i]));
      if (s.t[i] >= scale.from) columns.set(x, Math.max(columns.get(x) ?? 0, s.v[i]));
    }
    return [...columns].map(([x, value]) => `M${x} ${y(0) + 1}V${y(value)}`).join('');
  }
}

// An EventLane has a tick for each item: the vehicle's above the line and the charger's below it.
class EventLane extends Lane {
  get items() { return this.record.lanes.get(this.id) ?? []; }

  paint(scale, selected) {
    const top = this.id === 'messages' ? BAND : 0, reach = this.flat ? 8 : 11, middle = this.middle = top + reach + 3;
    for (const s of this.series) this.band(scale, s, top ? 1 : middle - BAND / 2);
    const items = this.items, paths = {}, drawn = {}, add = (pen, d) => { paths[pen] = (paths[pen] ?? '') + d; };
    const extent = item => (this.flat ? [-reach, reach] : {ev: [-reach, -1], evse: [1, reach]}[item.party] ?? [-4, 4]);
    let free = 0;
    for (let i = firstFrom(items, scale.from); i < items.length; i++) {
      const item = items[i], x = scale.x(item.t), [up, down] = extent(item);
      if (item.skipped && i > 0) add('skipped', `M${scale.x(items[i - 1].t)} ${middle}H${x}`);
      if (item.t > scale.to) break;
      const pen = item.bad ? 'wrong' : item.faint ? 'faint' : this.flat ? this.id : item.party ?? 'faint';
      if (drawn[pen + up] !== Math.round(x)) add(pen, `M${x} ${middle + up}V${middle + down}`);
      drawn[pen + up] = Math.round(x);
      const end = x + 8 + item.name.length * LETTER;
      if (this.flat && x >= free && end < Math.min(scale.width, items[i + 1] ? scale.x(items[i + 1].t) : Infinity)) {
        svg(this.svg, 'text', {class: 'tl-note', x: x + 5, y: middle + 4}, item.name);
        free = end;
      }
    }
    for (const pen of ['skipped', 'faint', 'bench', 'injected', 'ev', 'evse', 'wrong']) {
      if (paths[pen]) svg(this.svg, 'path', {class: `tl-tick ${pen}`, d: paths[pen]});
    }
    if (selected?.lane === this.id) {
      const [up, down] = extent(selected);
      svg(this.svg, 'rect', {class: 'tl-picked', x: scale.x(selected.t) - 4, y: middle + up - 2, width: 8, height: down - up + 4, rx: 2});
    }
    return middle + reach + 3;
  }

  pick(scale, x, y) {
    const items = this.items, side = y < this.middle ? 'ev' : 'evse';
    let best = null, least = Infinity;
    for (let i = firstFrom(items, scale.t(x - 12)); i < items.length && items[i].t <= scale.t(x + 12); i++) {
      const distance = Math.abs(scale.x(items[i].t) - x) + (this.flat || items[i].party === side ? 0 : 6) - (items[i].bad ? 2 : 0);
      if (distance < least) [best, least] = [items[i], distance];
    }
    return best;
  }
}

class FindingLane extends Lane {
  paint(scale) {
    const moments = this.record.moments().filter(m => m.t >= scale.from && m.t <= scale.to);
    for (const f of this.record.findings) {
      if (f.last_t > f.t) svg(this.svg, 'path', {class: `tl-repeats ${f.verdict}`, d: `M${scale.x(f.t)} 24H${scale.x(f.last_t)}`});
    }
    const rank = m => ['pass', 'warn', 'inconclusive', 'error', 'fail', 'cause'].indexOf(m.finding.verdict);
    const taken = moments.map(m => [scale.x(m.t) - 6, scale.x(m.t) + 6]), named = [];
    for (const {t, finding} of moments.sort((a, b) => rank(b) - rank(a))) {
      const x = scale.x(t), name = finding.verdict === 'cause' ? `cause: ${finding.rule}` : finding.rule, width = name.length * LETTER;
      const fits = left => left > 0 && left + width < scale.width && taken.every(([a, b]) => b < left || a > left + width);
      const left = [x + 10, x - 10 - width].find(fits);
      if (left === undefined || named.some(at => Math.abs(at - x) < 8)) continue;
      named.push(x);
      taken.push([left, left + width]);
      svg(this.svg, 'text', left > x ? {class: 'tl-note', x: left, y: 16} : {class: 'tl-note', x: x - 10, y: 16, 'text-anchor': 'end'}, name);
    }
    // Shapes tell the verdicts apart where colours do not.
    const shapes = {warn: 'm0-6l6.5 12h-13z', pass: 'm-3.5 0a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0-7 0', inconclusive: 'm-5-5h10v10h-10z'};
    for (const {t, finding} of moments.reverse()) {
      svg(this.svg, 'path', {class: `tl-mark ${finding.verdict}`, d: `M${scale.x(t)} 12${shapes[finding.verdict] ?? 'm0-8l7 8l-7 8l-7-8z'}`});
    }
    return 27;
  }

  pick(scale, x) {
    const distance = m => Math.abs(scale.x(m.t) - x);
    return this.record.moments().reverse().filter(m => distance(m) < 14).sort((a, b) => distance(a) - distance(b))[0] ?? null;
  }
}

// The lanes from top to bottom. Values are shown in units of per, and a lane spans at least its least.
const LANES = [
  {id: 'findings', title: 'Findings', kind: FindingLane},
  {id: 'injected', title: 'Injected faults', kind: EventLane, flat: true},
  {id: 'bench', title: 'Bench and notes', kind: EventLane, flat: true},
  {id: 'phase', title: 'Phase', kind: StateLane},
  {id: 'state', title: 'Pilot state', kind: StateLane},
  {id: 'enable', title: 'Charge enable', kind: StateLane},
  {id: 'level', title: 'Pilot level', kind: CurveLane, unit: 'V', height: 66, least: 6, levels: [-12, 0, 6, 12]},
  {id: 'duty', title: 'Duty', kind: CurveLane, unit: '%', height: 38, least: 10, zero: true},
  {id: 'proximity', title: 'Proximity', kind: StateLane},
  {id: 'insertion', title: 'Insertion', kind: StateLane},
  {id: 'relays', title: 'Relays', kind: StateLane},
  {id: 'volts', title: 'Voltage', kind: CurveLane, unit: 'V', height: 96, least: 10},
  {id: 'amps', title: 'Current', kind: CurveLane, unit: 'A', height: 96, least: 4, zero: true},
  {id: 'watts', title: 'Power', kind: CurveLane, unit: 'kW', per: 1000, height: 56, least: 1, zero: true},
  {id: 'vars', title: 'Reactive power', kind: CurveLane, unit: 'kvar', per: 1000, height: 44, least: 1, zero: true},
  {id: 'hertz', title: 'Grid frequency', kind: CurveLane, unit: 'Hz', height: 44, least: 0.4},
  {id: 'soc', title: 'State of charge', kind: CurveLane, unit: '%', height: 38, least: 4},
  {id: 'ohms', title: 'Insulation', kind: CurveLane, unit: 'kΩ', per: 1000, height: 38, least: 100, zero: true},
  {id: 'slac', title: 'SLAC', kind: EventLane},
  {id: 'network', title: 'SDP, TCP, TLS', kind: EventLane},
  {id: 'response', title: 'Response time', kind: CurveLane, unit: 'ms', height: 44, least: 10, zero: true, stems: true},
  {id: 'messages', title: 'Messages', kind: EventLane},
];
