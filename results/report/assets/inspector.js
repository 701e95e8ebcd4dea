// Below the lanes: the list of events, and the fields and bytes of the one that is picked.

const ROW = 24;
let lists = 0;

// A host's talk with its own modem would drown the session.
const isChatter = item => item.faint && item.lane === 'slac';

// An EventList makes elements only for the rows in sight.
class EventList {
  rows = [];
  selected = null;

  constructor(parent, record, onPick) {
    this.record = record;
    const pane = html(parent, 'div', 'tl-pane'), bar = html(pane, 'div', 'tl-bar');
    this.search = Object.assign(html(bar, 'input'), {type: 'search', placeholder: 'Find a name, field or value', ariaLabel: 'Find events'});
    this.count = html(bar, 'span', 'tl-dim');
    this.box = Object.assign(html(pane, 'div', 'tl-list'), {tabIndex: 0, role: 'listbox', ariaLabel: 'Events', id: `tl-list-${++lists}`});
    this.sheet = html(this.box, 'div');
    this.search.oninput = () => { this.refresh(); this.show(this.selected); };
    this.box.onscroll = () => this.draw();
    this.box.onclick = event => {
      const item = this.rows[event.target.closest('.tl-row')?.dataset.row];
      if (item) onPick(item);
    };
    this.box.onkeydown = event => {
      const move = {ArrowDown: 1, ArrowUp: -1, PageDown: 12, PageUp: -12, Home: -Infinity, End: Infinity}[event.key];
      if (!move || !this.rows.length) return;
      event.preventDefault();
      onPick(this.rows[clamp(this.rows.indexOf(this.selected) + move, 0, this.rows.length - 1)]);
    };
  }

  // refresh leaves out the modems' housekeeping unless it is searched for or picked.
  refresh() {
    const words = this.search.value.toLowerCase().split(/\s+/).filter(Boolean);
    const text = item => item.text ??= [item.name, item.brief, PARTY[item.party], ...item.fields, ...item.values ?? []].join(' ').toLowerCase();
    this.rows = this.record.items.filter(item => (words.length ? words.every(w => text(item).includes(w)) : !isChatter(item) || item === this.selected));
    this.count.textContent = `${this.rows.length.toLocaleString('en')} event${this.rows.length === 1 ? '' : 's'}`;
    this.sheet.style.height = `${this.rows.length * ROW}px`;
    this.draw();
  }

  show(item) {
    const again = [item, this.selected].some(either => either && isChatter(either));
    this.selected = item;
    if (again) this.refresh();
    const top = this.rows.indexOf(item) * ROW, box = this.box;
    if (top >= 0 && (top < box.scrollTop || top + ROW > box.scrollTop + box.clientHeight)) {
      box.scrollTop = Math.round((top - box.clientHeight / 2) / ROW) * ROW;
    }
    this.draw();
  }

  draw() {
    const first = Math.max(0, Math.floor(this.box.scrollTop / ROW) - 10);
    this.sheet.replaceChildren();
    this.box.removeAttribute('aria-activedescendant');
    this.rows.slice(first, first + 45).forEach((item, i) => {
      const row = html(this.sheet, 'div', `tl-row${item.bad ? ' wrong' : item.faint ? ' faint' : ''}${item.skipped ? ' skips' : ''}`);
      Object.assign(row, {role: 'option', ariaSelected: item === this.selected, ariaPosInSet: first + i + 1, ariaSetSize: this.rows.length});
      row.id = `${this.box.id}-${first + i}`;
      row.dataset.row = first + i;
      row.style.top = `${(first + i) * ROW}px`;
      if (item === this.selected) this.box.setAttribute('aria-activedescendant', row.id);
      html(row, 'span', 'tl-when', clock(item.t));
      html(row, 'span', `tl-who ${item.party ?? ''}`, {ev: 'EV', evse: 'EVSE'}[item.party] ?? '');
      html(row, 'span', 'tl-what', item.name);
      html(row, 'span', 'tl-brief', item.brief ?? '');
      if (item.took !== undefined) html(row, 'span', 'tl-took', interval(item.took / 1000));
    });
  }
}

// ISO 15118-20 sends no units: they go with the element.
const IMPLIED_UNITS = [
  [/Voltage$/, 'V'], [/Current$/, 'A'], [/ReactivePower(_L\d)?$/, 'var'], [/ApparentPower(_L\d)?$/, 'VA'], [/Power(_L\d)?$/, 'W'],
  [/Energy(Request|Capacity)$/, 'Wh'], [/Frequency$/, 'Hz'],
];

// fieldsOf pairs names with values, and works out a physical value from its power of ten.
function fieldsOf(item) {
  const fields = [];
  for (let i = 0; i < item.fields.length; i++) {
    const [, parent] = /^(.*)\.(Multiplier|Exponent)$/.exec(item.fields[i]) ?? [];
    const unit = item.fields[i + 1] === `${parent}.Unit` ? 1 : 0;
    if (parent && item.fields[i + 1 + unit] === `${parent}.Value`) {
      const power = item.values[i], value = item.values[i + 1 + unit];
      const implied = item.fields[i].endsWith('Exponent') && IMPLIED_UNITS.find(([name]) => name.test(parent))?.[1];
      const text = `${digits(value * 10 ** power, 7)} ${unit ? item.values[i + 1] : implied || ''}`.trim();
      fields.push({path: parent, value: text, sent: +power ? `${value}e${power}` : ''});
      i += 1 + unit;
    } else {
      fields.push({path: item.fields[i], value: item.values[i]});
    }
  }
  return fields;
}

class Detail {
  constructor(parent, record) {
    this.record = record;
    this.pane = Object.assign(html(parent, 'div', 'tl-pane tl-detail'), {tabIndex: 0, role: 'region', ariaLabel: 'Fields and bytes'});
    this.show(null);
  }

  show(item) {
    const pane = this.pane;
    pane.replaceChildren();
    if (!item) {
      html(pane, 'p', 'tl-dim', 'Pick a message in the lanes or the list to see its fields and bytes.');
      return;
    }
    html(pane, 'h3', '', item.name);
    html(pane, 'p', 'tl-dim', [
      PARTY[item.party], `at ${clock(item.t, 6)}${item.error ? ` ± ${interval(item.error)}` : ''}`,
      item.took !== undefined && `${interval(item.took / 1000)} after the request`, item.wire && `${item.wire.length / 2} bytes`,
    ].filter(Boolean).join(' · '));
    if (item.skipped) html(pane, 'p', 'tl-dim', `The ${item.skipped.toLocaleString('en')} before it in this lane are only in timeline.jsonl.`);
    for (const problem of item.problems ?? []) html(pane, 'p', 'tl-problem', problem);
    this.fields(item);
    if (item.wire) this.bytes(item.wire);
  }

  // fields marks the values that differ from the last message of that name.
  fields(item) {
    const lane = this.record.lanes.get(item.lane);
    const earlier = item.lane === 'messages' && lane.findLast(other => other.n < item.n && other.name === item.name);
    const before = new Map(earlier ? fieldsOf(earlier).map(f => [f.path, f.value]) : []);
    const table = html(this.pane, 'table', 'tl-fields');
    let open = [];
    for (const {path, value, sent} of fieldsOf(item)) {
      const parts = path.split('.');
      let depth = 0;
      while (depth < parts.length - 1 && parts[depth] === open[depth]) depth++;
      for (; depth < parts.length; depth++) {
        const row = html(table, 'tr'), leaf = depth === parts.length - 1;
        html(row, 'th', leaf ? '' : 'tl-group', parts[depth]).style.paddingLeft = `${Math.min(depth, 8) * 12}px`;
        const cell = html(row, 'td');
        if (!leaf) continue;
        const changed = before.has(path) && before.get(path) !== value && !path.endsWith('TimeStamp');
        html(cell, changed ? 'mark' : 'span', value.length > 200 ? 'tl-long' : '', value);
        if (sent) html(cell, 'span', 'tl-dim', ` (${sent})`);
        if (changed && value.length < 60) html(cell, 'span', 'tl-dim', ` was ${before.get(path)}`);
      }
      open = parts.slice(0, -1);
    }
  }

  bytes(wire) {
    const width = this.pane.clientWidth < 440 ? 16 : 32, lines = [];
    for (let at = 0; at < wire.length; at += width) {
      lines.push(wire.slice(at, at + width).replace(/..(?!$)/g, '$& '));
    }
    const dump = html(this.pane, 'div', 'tl-bytes');
    html(dump, 'pre', 'tl-dim', lines.map((_, i) => (i * width / 2).toString(16).padStart(4, '0')).join('\n')).ariaHidden = true;
    html(dump, 'pre', '', lines.join('\n'));
  }
}
