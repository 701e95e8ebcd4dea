// The form that starts a job.

import {$, call, complain, fill} from './kit.js';

const form = $('start-form'), field = form.elements;
let bench;

export function offer(offered) {
  bench = offered;
  if (!bench.starts) return;
  fill(field.rig, bench.rigs.map(rig => [rig.name, rig.name + (rig.virtual && rig.name !== 'virtual' ? ' (virtual)' : ''), rig.title]));
  fill(field.protocol, [['', 'default'], ...bench.protocols.map(name => [name])]);
  fill(field.plan, [['', 'none'], ...named(bench.plans)]);
  fill($('cases'), (bench.cases ?? []).map(item => [item.name, item.title]));
  field.supports.title = `Any of: ${bench.features.join(', ')}`;
  adapt();
}

export const chosenRig = () => bench?.rigs.find(rig => rig.name === field.rig.value) ?? bench?.rigs[0];

const named = (items = []) => items.map(item => [item.name, item.name, item.title]);

function adapt() {
  const kind = field.kind.value;
  fill(field.suite, [...(kind === 'soak' ? [['', 'none']] : []), ...named(bench.suites)]);
  // A soak of a suite takes the fields of both, less what its cases settle.
  const kinds = kind === 'soak' ? [kind, field.suite.value ? 'suite' : 'session'] : [kind];
  const cases = !kinds.includes('session');
  for (const label of form.querySelectorAll('[data-for]')) {
    label.hidden = label.lastElementChild.disabled = !label.dataset.for.split(' ').some(name => kinds.includes(name));
  }
  // The first choice leaves the role to the case.
  fill(field.role, [['', cases ? 'by the case' : 'the vehicle'], ...(cases ? [['evcc', 'the vehicle']] : []), ['secc', 'the charger']]);
  fill(field.profile, [['', 'default'], ...named(field.role.value === 'secc' ? bench.chargers : bench.vehicles)]);
}

form.onchange = event => {
  adapt();
  if (event.target.name === 'kind' && field.kind.value === 'soak') {
    field.suite.value = '';
    adapt();
  }
};

form.onsubmit = async event => {
  event.preventDefault();
  const given = Object.fromEntries([...new FormData(form)].map(([key, value]) => [key, value.trim()]).filter(([, value]) => value));
  const {kind, protocol, only, supports, cycles, ...rest} = given, list = text => text?.split(/[\s,]+/).filter(Boolean);
  const body = {
    ...rest, kind: {session: 'run', case: 'run'}[kind] ?? kind,
    protocols: list(protocol), only: list(only), supports: list(supports), cycles: cycles && Number(cycles),
  };
  complain('');
  $('go').disabled = true;
  try {
    await call('jobs', {body});
  } catch (error) {
    complain(error.status ? `Not started: ${error.message}` : 'The bench did not answer; the job may have started.');
  }
  $('go').disabled = false;
};
