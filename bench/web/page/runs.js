// The list of past runs.

import {$, call, element, escaped, fill, say, span} from './kit.js';

const PAGE = 25;
const DOWNLOADS = {'capture.pcapng': 'Capture', 'capture.pcapng.gz': 'Capture', 'summary.json': 'Summary', 'junit.xml': 'JUnit'};
const filter = $('filter').elements;
let inside = '', offset = 0, asked = 0, shown = '';

export async function listRuns() {
  const mine = ++asked, query = new URLSearchParams({dut_name: filter.dut_name.value, verdict: filter.verdict.value, in: inside, offset, limit: PAGE});
  let page;
  try {
    page = await call(`runs?${query}`);
  } catch (error) {
    shown = '';
    return say('count', `The runs cannot be listed: ${error.message}`);
  }
  const key = query + JSON.stringify(page);
  if (mine !== asked || key === shown) return;
  shown = key;
  fill(filter.dut_name, [['', 'Any device'], ...page.dut_names.map(name => [name])]);
  if (!inside) fill($('duts'), page.dut_names.map(name => [name]));
  $('runs').replaceChildren();
  page.runs.forEach(row);
  say('inside', inside && `in ${inside}`);
  say('count', page.total ? `${offset + 1} to ${offset + page.runs.length} of ${page.total}` : filter.dut_name.value || filter.verdict.value ? 'No run fits.' : 'No runs yet.');
  $('up').hidden = !inside;
  $('newer').hidden = offset === 0;
  $('older').hidden = offset + PAGE >= page.total;
}

function row(run) {
  const item = element($('runs'), 'li'), id = escaped(run.id), outcome = run.verdict ?? run.status;
  const link = (parent, text, href, className) => Object.assign(element(parent, 'a', className, text), {href});
  element(item, 'span', `badge ${outcome}`, outcome);
  const title = element(item, 'div');
  element(title, 'span', 'name', run.name).title = run.id;
  element(title, 'span', 'dim', [run.kind !== 'run' && run.kind !== run.name && run.kind, run.simulated && 'simulated'].filter(Boolean).join(' · '));
  element(item, 'div', '', run.dut_name);
  const began = new Date(run.began).toLocaleString(undefined, {dateStyle: 'medium', timeStyle: 'short'});
  element(item, 'div', 'dim', began + (run.duration_s ? ` · ${span(run.duration_s)}` : ''));
  const links = element(item, 'div', 'links');
  if (run.files.includes('report.html')) link(links, 'Report', `runs/${id}/report.html`, 'report').target = '_blank';
  if (run.kind !== 'run') {
    link(links, run.kind === 'soak' ? 'Cycles' : 'Cases', '#past', 'inner').onclick = () => go(run.id, 0);
  }
  for (const [file, text] of Object.entries(DOWNLOADS)) {
    if (run.files.includes(file)) link(links, text, `runs/${id}/${file}`).download = '';
  }
  link(links, 'Zip', `zip/${id}`).download = '';
  if (run.cause) element(item, 'div', 'dim why-failed', run.cause);
}

function go(to, from) {
  [inside, offset] = [to, from];
  listRuns();
  return false;
}

$('filter').onchange = () => go(inside, 0);
$('up').onclick = () => go('', 0);
$('newer').onclick = () => go(inside, Math.max(0, offset - PAGE));
$('older').onclick = () => go(inside, offset + PAGE);
