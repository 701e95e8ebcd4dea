// The live page. It asks for the state a few times a second instead of holding the event stream open: a browser has six
// connections to a host, and six open tabs must not leave the safe-state button without one.

import {$, call, complain, element, escaped, hasToken, keepToken, say, span} from './kit.js';
import {listRuns} from './runs.js';
import {chosenRig, offer} from './start.js';

const PACE = 250, PATIENCE = 3000; // milliseconds
const WHOLE_EVERY = 5 * 60000; // the whole timeline is thinned, so taking it anew bounds the browser's memory
const STALE = 5; // seconds after which a reading is no longer shown
const DANGEROUS = 60; // volts

const pause = ms => new Promise(resolve => setTimeout(resolve, ms));
let state = null, bench = null, view = null, drawn = {}, listed = {};

// The button is wired first, and depends on nothing that the page has loaded.
$('safe').onclick = async () => {
  complain('');
  scrollTo(0, 0);
  try {
    await call('safe', {body: {}, timeout: 40000});
  } catch (error) {
    if (!error.reply?.rigs) complain(`The safe state was NOT confirmed: ${error.status ? error.message : 'the bench did not answer'}. Use the hard-wired emergency stop.`);
  }
};
$('stop').onclick = () => command('stop');
$('release').onclick = () => command('release');
$('dismiss').onclick = () => complain('');
$('login-form').onsubmit = event => {
  event.preventDefault();
  keepToken($('token').value);
  $('token').value = '';
};

async function command(path, body = {}) {
  try {
    await call(path, {body});
    complain('');
  } catch (error) {
    complain(error.status ? error.message : 'The bench did not answer.');
  }
}

async function followState() {
  for (let over = false; ; await pause(state ? PACE : 2 * PACE)) {
    let refused = false;
    try {
      state = await call('state', {timeout: PATIENCE});
    } catch (error) {
      refused = error.status === 401;
      if (state) over = bench?.starts === false && state.job?.status === 'done';
      state = bench = null; // it may come back as another process
      drawn = {};
    }
    $('login').hidden = !refused;
    if (refused && hasToken()) say('login-note', 'The bench does not accept the token that this browser has.', 'dim fail');
    $('offline').hidden = refused || !!state || over;
    $('over').hidden = refused || !!state || !over;
    document.body.classList.toggle('offline', !state);
    if (state) {
      show(state);
    } else {
      say('status', refused ? 'Locked' : 'No connection', 'fail');
      showReadings(null, 'unknown');
    }
  }
}

// followRecord does what may take long, so that the readings never wait for it.
async function followRecord() {
  for (;; await pause(state ? 2 * PACE : PACE / 5)) {
    if (!state || document.hidden) continue;
    try {
      if (!bench) {
        await call('login', {body: {}});
        offer(bench = await call('bench'));
      }
      await drawTimeline(state.session);
      const {job} = state, key = JSON.stringify([job?.id, job?.status, state.session?.id]), age = performance.now() - listed.at;
      if (key !== listed.key && !(age < 1000) || age > 15000) {
        listed = {key, at: performance.now()};
        await listRuns();
      }
    } catch (error) {
      if (error.status === undefined && state) console.warn(error);
    }
  }
}

async function drawTimeline(session) {
  $('timeline').hidden = !session;
  if (!session || drawn.session === session.id && drawn.ended) return;
  const whole = drawn.session !== session.id || !session.live || performance.now() - drawn.whole > WHOLE_EVERY;
  const data = await call(whole ? 'timeline' : `timeline?session=${drawn.session}&from=${drawn.next}`);
  view ??= new TimelineView($('view'));
  view.append(data.view);
  // Once the list of events is at its end, it follows the newest.
  if (session.live && drawn.session !== data.session) $('view').querySelector('.tl-list')?.scrollTo(0, 1e9);
  drawn = {
    session: data.session, next: data.next, ended: !session.live && data.session === session.id,
    whole: whole ? performance.now() : drawn.whole, cause: data.view.cause?.text,
  };
}

function show({job, session, prompts, safe}) {
  const busy = !!job && job.status !== 'done';
  $('bench').hidden = false;
  $('start').hidden = !bench?.starts || busy || !!safe;
  $('stop').disabled = job?.status !== 'running';
  const [status, tone] = safe ? heldStatus(safe) : prompts.length ? ['Waiting for you', 'warn'] :
    busy ? [{running: 'Running', stopping: 'Stopping…'}[job.status], job.status] : ['Idle', ''];
  say('status', status, tone);
  say('host', bench?.host ?? '');
  document.title = `${status} · ${bench?.host ?? 'v2gbench'}`;
  // Between jobs the mark must hold both for what is shown and for what would start.
  showFidelity((job?.virtual ?? true) && (busy || chosenRig()?.virtual), session);
  showHeld(safe);
  showPrompts(prompts);
  $('job').hidden = !job;
  $('readings').hidden = !busy;
  $('unmeasured').hidden = busy;
  if (job) showJob(job, session);
  showReadings(session?.live ? session : null, 'not measured now');
}

function heldStatus({verdict}) {
  if (!verdict) return ['Switching off…', 'warn'];
  return verdict === 'error' ? ['Not confirmed safe', 'fail'] : ['Held in safe state', verdict];
}

function showFidelity(virtual, session) {
  $('rig-mark').hidden = !virtual;
  $('virtual').hidden = !virtual && !session?.simulated;
  say('virtual', virtual ? 'Virtual rig: the instruments and the device under test are emulated.' :
    'The session shown is simulated: a part of its rig is emulated or modelled. Real pins may be live whatever it shows.');
}

function showHeld(safe) {
  const box = $('held'), key = JSON.stringify(safe);
  box.hidden = !safe;
  if (!safe || box.shown === key) return;
  box.shown = key;
  const [title, tone] = heldStatus(safe), asked = `Asked for by ${safe.by} at ${new Date(safe.since).toLocaleTimeString()}.`;
  box.className = `alert ${tone}`;
  say('held-title', title);
  const advice = !safe.verdict ? 'If this lasts, use the hard-wired emergency stop.' :
    safe.verdict === 'error' ? 'Treat the rig as live, and use the hard-wired emergency stop.' : 'Nothing can start until it is released.';
  say('held-text', `${advice} ${asked}`);
  $('release').disabled = !safe.verdict;
  $('held-faults').replaceChildren();
  $('held-checks').replaceChildren();
  for (const rig of safe.rigs) {
    const none = {text: rig.error ?? 'This rig has no outputs, so nothing was switched. The device under test may still be live.'};
    for (const check of rig.checks?.length ? rig.checks : [none]) {
      const where = [rig.name, check.end, check.device].filter(Boolean).join(', ');
      element($(check.verdict === 'pass' ? 'held-checks' : 'held-faults'), 'li', '', `${where}: ${check.text}`);
    }
  }
  $('held-checks').parentNode.hidden = !$('held-checks').children.length;
}

function showPrompts(prompts) {
  const box = $('prompts'), key = JSON.stringify(prompts);
  if (box.shown === key) return;
  box.shown = key;
  box.replaceChildren();
  for (const {id, text} of prompts) {
    const card = element(box, 'section', 'alert warn');
    element(card, 'p', '', text);
    element(card, 'button', 'primary', 'Done').onclick = () => command(`prompts/${id}`, {done: true});
    element(card, 'button', '', 'Cannot do it').onclick = () => command(`prompts/${id}`, {done: false});
  }
}

function showJob(job, session) {
  const outcome = job.verdict ?? job.status, counts = Object.entries(job.verdicts), ended = counts.reduce((sum, [, n]) => sum + n, 0);
  say('job-verdict', outcome, `badge solid ${outcome}`);
  say('job-name', job.name);
  const many = job.kind !== 'run', unit = job.kind === 'soak' ? 'cycles' : 'cases';
  say('job-facts', [
    job.dut_name, many && `${ended}${job.total ? ` of ${job.total}` : ''} ${unit}`, ...counts.map(([verdict, n]) => `${n} ${verdict}`),
    many && session && `shown: ${session.name}`,
  ].filter(Boolean).join(' · '));
  Object.assign($('progress'), {hidden: !job.total, max: job.total || 1, value: ended});
  Object.assign($('job-report'), {hidden: job.status !== 'done' || !job.run || !!job.error || !bench?.starts, href: `runs/${escaped(job.run)}/report.html`});
  say('job-note', job.error ?? job.note ?? session?.alarm ?? (!many && drawn.session === session?.id && drawn.cause || ''));
}

function showReadings(session, otherwise) {
  const number = (value, unit) => (value == null ? '–' : `${(Math.abs(value) < 0.05 ? 0 : value).toFixed(1).replace('-', '−')} ${unit}`);
  const pilot = session?.pilot, fresh = session?.power && session.t - session.power.t < STALE, power = fresh ? session.power : null;
  say('phase', session?.phase || '–');
  say('clock', session ? span(session.t) : '');
  say('pilot', pilot?.state || '–');
  say('duty', pilot ? [pilot.duty != null && `duty ${number(pilot.duty, '%')}`, pilot.modelled && 'modelled'].filter(Boolean).join(' · ') : '');
  say('volts', number(power?.volts, 'V'), Math.abs(power?.volts) >= DANGEROUS ? 'hot' : '');
  say('source', !session ? otherwise : !power ? 'no reading' : power.modelled ? 'modelled' : power.soc != null ? `battery ${number(power.soc, '%')}` : '');
  say('amps', number(power?.amps, 'A'));
  say('watts', power?.watts != null ? number(power.watts / 1000, 'kW') : '');
  say('message', session?.message || '–');
  say('messages', session ? `${session.messages.toLocaleString('en')} so far` : '');
}

followState();
followRecord();
