// The timeline view: lanes under one axis and one cursor, and what the mouse, a finger and the keys do to them.

const SHORTEST = 0.001; // seconds across the view
const PRINT_WIDTH = 600;

class TimelineView {
  #record = new Record();
  #lanes = [];
  #layout = '';
  #range = null; // [from, to]; with null all is shown, also as the record grows
  #pinned = null;
  #hover = null;
  #selected = null;
  #moment = null;
  #scale; #root; #stack; #axis; #thumb; #time; #status; #note; #list; #detail; #frame; #printing;

  constructor(root) {
    this.#root = root;
    root.classList.add('tl');
    const top = html(root, 'div', 'tl-top'), bar = html(top, 'div', 'tl-bar');
    for (const [text, label, act] of [
      ['−', 'Zoom out', () => this.#zoom(2.5)], ['+', 'Zoom in', () => this.#zoom(0.4)], ['All', 'Show all', () => this.#show(null)],
      ['‹ Finding', 'Previous finding', () => this.#nextFinding(-1)], ['Finding ›', 'Next finding', () => this.#nextFinding(1)],
    ]) Object.assign(html(bar, 'button', '', text), {type: 'button', title: label, ariaLabel: label, onclick: act});
    this.#status = Object.assign(html(bar, 'span', 'tl-status'), {role: 'status'});
    const ruler = html(top, 'div', 'tl-lane tl-ruler');
    this.#time = html(html(ruler, 'div', 'tl-head'), 'b', 'tl-value');
    const plot = html(ruler, 'div', 'tl-plot'), overview = html(plot, 'div', 'tl-overview');
    this.#thumb = html(overview, 'div');
    this.#axis = svg(plot, 'svg', {'aria-hidden': 'true'});
    this.#stack = Object.assign(html(root, 'div', 'tl-stack'), {
      tabIndex: 0, role: 'application',
      ariaLabel: 'Timeline. Left and right go from event to event, and with Shift they pan. Plus and minus zoom, 0 shows all, N and P go to findings.',
    });
    this.#note = html(root, 'p', 'tl-dim');
    html(root, 'p', 'tl-dim tl-help', 'Drag across the lanes or Ctrl+scroll to zoom, Shift+drag to pan, double-click for all. Keys: ← → events, Shift+← → pan, + − zoom, 0 all, N P findings.');
    const below = html(root, 'div', 'tl-below');
    this.#list = new EventList(below, this.#record, item => this.#select(item));
    this.#detail = new Detail(below, this.#record);

    this.#listen(overview);
    new ResizeObserver(() => this.#redraw()).observe(plot);
    for (const name of ['beforeprint', 'afterprint']) {
      addEventListener(name, () => { this.#printing = name === 'beforeprint'; this.#draw(); });
    }
    this.#draw();
  }

  // append takes data from the Go builder. A view that shows the end of the record moves along with it.
  append(data) {
    const record = this.#record, before = record.until, box = this.#list.box, picked = this.#selected;
    const tailing = before > 0 && !picked && box.scrollTop + box.clientHeight >= box.scrollHeight - ROW;
    record.append(data);
    if (record.until < before) {
      this.#range = this.#pinned = this.#moment = null;
      this.#status.textContent = '';
    } else if (this.#range?.[1] >= before && this.#pinned === null) {
      this.#range = this.#range.map(t => t + record.until - before);
    }
    if (picked) {
      this.#selected = this.#list.selected = record.lanes.get(picked.lane).find(item => item.n === picked.n && item.t === picked.t) ?? null;
      if (!this.#selected) this.#detail.show(null);
    }
    this.#list.refresh();
    if (tailing) box.scrollTop = box.scrollHeight;
    this.#draw();
  }

  // goTo puts the cursor on a moment and picks the event there. Unless zoom is false it closes in on it.
  goTo(t, {zoom = true} = {}) {
    const items = this.#record.items.filter(item => !item.faint || Math.abs(item.t - t) < SAME), at = firstFrom(items, t + SAME);
    const past = items.slice(0, at), exact = past.filter(item => item.t > t - SAME);
    const wire = exact.findLast(item => item.lane === 'messages') ?? exact.at(-1) ?? past.findLast(item => item.lane !== 'bench' || item.bad);
    const item = wire ?? items[at];
    if (item) this.#select(item, false);
    this.#pinned = t;
    this.#moment = this.#record.moments().findLast(m => Math.abs(m.t - t) < SAME) ?? null;
    this.#tell();
    if (!zoom) return this.#draw();
    // The view takes in a few events on either side.
    const reach = Math.max(t - (items[Math.max(0, at - 8)]?.t ?? 0), 0.25);
    const half = Math.min(reach, Math.max(5, 1.3 * (t - (wire?.t ?? t))));
    this.#show([t - half, t + half]);
    this.#draw();
  }

  // range is the first and last second in view.
  get range() { return this.#range ?? [0, this.#end]; }
  set range(seconds) { this.#show(seconds); this.#draw(); }

  // cursor is the second that was last picked, or null.
  get cursor() { return this.#pinned; }

  get #end() { return Math.max(this.#record.until * 1.01, 0.1); }

  #show(range) {
    const span = range && Math.max(range[1] - range[0], SHORTEST);
    if (!range || span >= this.#end) {
      this.#range = null;
    } else {
      const from = clamp(range[0], 0, this.#end - span);
      this.#range = [from, from + span];
    }
    this.#redraw();
  }

  #zoom(factor, around) {
    const [from, to] = this.range, inView = this.#pinned !== null && this.#pinned >= from && this.#pinned <= to;
    around ??= inView ? this.#pinned : (from + to) / 2;
    factor = Math.max(factor, SHORTEST / (to - from));
    this.#show([around - (around - from) * factor, around + (to - around) * factor]);
  }

  #pan(share, [from, to] = this.range) { this.#show([from + share * (to - from), to + share * (to - from)]); }

  #select(item, reveal = true) {
    const [from, to] = this.range;
    this.#selected = item;
    this.#pinned = item.t;
    this.#hover = this.#moment = null;
    this.#list.show(item);
    this.#detail.show(item);
    this.#tell();
    if (reveal && (item.t < from || item.t > to)) this.#show([item.t - (to - from) / 2, item.t + (to - from) / 2]);
    this.#redraw();
  }

  #tell() {
    const finding = this.#moment?.finding, item = this.#selected;
    this.#status.className = `tl-status ${finding?.verdict ?? ''}`;
    this.#status.title = this.#status.textContent = finding?.text ?? (item ? [item.name, item.brief].filter(Boolean).join(' · ') : '');
  }

  #nextFinding(direction) {
    const moments = this.#record.moments(), t = this.#pinned ?? -direction * Infinity;
    const next = direction > 0 ? moments.find(m => m.t > t + SAME) ?? moments[0] : moments.findLast(m => m.t < t - SAME) ?? moments.at(-1);
    if (next) this.goTo(next.t);
  }

  #nextItem(direction) {
    const rows = this.#list.rows, at = rows.indexOf(this.#selected);
    const next = at >= 0 && this.#selected.t === this.#pinned ? at + direction : firstFrom(rows, this.#pinned ?? this.range[0]) - (direction < 0);
    if (rows[next]) this.#select(rows[next]);
  }

  #redraw() { this.#frame ||= requestAnimationFrame(() => this.#draw()); }

  #draw() {
    cancelAnimationFrame(this.#frame);
    this.#frame = 0;
    const record = this.#record, series = [...record.series.values()];
    const specs = LANES.filter(({id}) => (id === 'findings' ? record.moments().length : record.lanes.get(id)?.length || series.some(s => s.lane === id)));
    const layout = [specs.map(spec => spec.id), series.map(s => s.id + s.label)].join();
    if (layout !== this.#layout || this.#lanes.some(lane => lane.series.some(s => record.series.get(s.id) !== s))) {
      this.#layout = layout;
      this.#stack.replaceChildren();
      this.#lanes = specs.map(spec => new spec.kind(this.#stack, spec, record));
    }
    const [from, to] = this.range, width = this.#printing ? PRINT_WIDTH : Math.max(100, this.#axis.parentNode.clientWidth);
    const scale = this.#scale = new Scale(from, to, width);
    for (const lane of this.#lanes) lane.draw(scale, this.#selected);

    this.#axis.replaceChildren();
    this.#axis.setAttribute('viewBox', `0 0 ${width} 20`);
    for (const t of scale.ticks) {
      const x = scale.x(t), text = clock(t, Math.max(0, -Math.floor(Math.log10(scale.step) + 1e-9)));
      svg(this.#axis, 'path', {class: 'tl-zero', d: `M${x} 6V20`});
      if (x + 4 + text.length * LETTER < width) svg(this.#axis, 'text', {class: 'tl-level', x: x + 4, y: 15}, text);
    }
    this.#thumb.style.left = `${from / this.#end * 100}%`;
    this.#thumb.style.width = `${(to - from) / this.#end * 100}%`;
    this.#root.classList.toggle('zoomed', !!this.#range);
    const cause = record.cause ? scale.x(record.cause.t) / width * 100 : -9;
    this.#root.style.setProperty('--cause-x', `${cause}%`);

    const bucket = Math.max(0, ...series.map(s => s.bucket ?? 0)), skipped = record.items.reduce((sum, item) => sum + item.skipped, 0);
    this.#note.textContent = [
      bucket && `Away from findings, curves keep the lowest and highest value of each ${digits(bucket)} s.`,
      skipped && `${skipped.toLocaleString('en')} events, shown as grey bars, are only in timeline.jsonl.`,
    ].filter(Boolean).join(' ');
    this.#drawCursor();
  }

  #drawCursor() {
    const t = this.#hover ?? this.#pinned, place = at => `${at === null ? -9 : this.#scale.x(at) / this.#scale.width * 100}%`;
    this.#root.style.setProperty('--hover-x', place(this.#hover));
    this.#root.style.setProperty('--pinned-x', place(this.#pinned));
    const apart = this.#hover !== null && this.#pinned !== null ? `  Δ ${interval(Math.abs(t - this.#pinned))}` : '';
    this.#time.textContent = t === null ? '' : clock(t) + apart;
    for (const lane of this.#lanes) lane.read(t);
  }

  // #place returns where in which lane a pointer is.
  #place(event) {
    const lane = this.#lanes.find(l => l.plot.contains(event.target)), box = (lane?.plot ?? this.#axis).getBoundingClientRect();
    const x = clamp(event.clientX - box.left, 0, box.width), y = event.clientY - box.top;
    return {lane, x, t: this.#scale.t(x), found: lane?.pick(this.#scale, x, y)};
  }

  #listen(overview) {
    const stack = this.#stack, width = () => this.#scale.width;
    let drag = null;
    const brush = (a, b) => {
      this.#root.style.setProperty('--brush-x', `${Math.min(a, b)}px`);
      this.#root.style.setProperty('--brush-width', `${Math.abs(a - b)}px`);
    };
    stack.onpointerdown = event => {
      const start = this.#place(event);
      if (start.lane && !event.button) drag = {...start, range: this.range, pans: event.shiftKey || event.pointerType === 'touch' && !!this.#range};
    };
    stack.onpointermove = event => {
      const {lane, x, t, found} = this.#place(event);
      if (drag && !drag.moved && Math.abs(x - drag.x) > 5) {
        drag.moved = true;
        stack.setPointerCapture(event.pointerId);
      }
      if (drag?.moved && drag.pans) this.#pan((drag.x - x) / width(), drag.range);
      else if (drag?.moved) brush(drag.x, x);
      this.#hover = lane || drag ? t : null;
      stack.classList.toggle('picks', !!found);
      stack.title = found ? found.finding?.text ?? [found.name, found.brief].filter(Boolean).join(' · ') : '';
      this.#drawCursor();
    };
    stack.onpointerup = event => {
      const {t} = this.#place(event), done = drag;
      drag = null;
      brush(0, 0);
      if (done?.moved) {
        if (!done.pans) this.#show([Math.min(t, done.t), Math.max(t, done.t)]);
      } else if (done?.found?.finding) {
        this.goTo(done.found.t);
      } else if (done?.found) {
        this.#select(done.found);
      } else if (done) {
        this.goTo(Math.min(t, this.#record.until), {zoom: false});
      }
    };
    stack.onpointerleave = stack.onpointercancel = () => {
      drag = this.#hover = null;
      brush(0, 0);
      this.#drawCursor();
    };
    stack.ondblclick = () => this.#show(null);
    stack.addEventListener('wheel', event => {
      const sideways = event.shiftKey || Math.abs(event.deltaX) > Math.abs(event.deltaY);
      if (event.ctrlKey || event.metaKey) this.#zoom(Math.exp(clamp(event.deltaY, -50, 50) / 100), this.#place(event).t);
      else if (sideways && this.#range) this.#pan((event.deltaX || event.deltaY) / width());
      else return;
      event.preventDefault();
    }, {passive: false});
    stack.onkeydown = event => {
      const sideways = direction => () => (event.shiftKey ? this.#pan(direction / 4) : this.#nextItem(direction));
      const act = {
        ArrowLeft: sideways(-1), ArrowRight: sideways(1), '+': () => this.#zoom(0.5), '=': () => this.#zoom(0.5), '-': () => this.#zoom(2),
        0: () => this.#show(null), n: () => this.#nextFinding(1), p: () => this.#nextFinding(-1),
      }[event.key.length > 1 ? event.key : event.key.toLowerCase()];
      if (!act || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      act();
    };
    overview.onpointerdown = overview.onpointermove = event => {
      if (!event.buttons) return;
      overview.setPointerCapture(event.pointerId);
      const [from, to] = this.range, t = (event.clientX - overview.getBoundingClientRect().left) / width() * this.#end;
      this.#show([t - (to - from) / 2, t + (to - from) / 2]);
    };
  }
}

globalThis.TimelineView = TimelineView;
