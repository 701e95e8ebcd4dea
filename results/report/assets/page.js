
// report.html: the view of the embedded record, and the links to its moments.
{
  const section = document.getElementById('timeline');
  const view = globalThis.view = new TimelineView(section.querySelector('div'));
  const data = JSON.parse(document.getElementById('data').textContent);
  view.append(data);

  // A capture often waits long for its session. The view then opens on the session.
  const busy = [...data.items.filter(item => !item.faint), ...data.findings ?? [], ...data.cause ? [data.cause] : []].map(x => x.t);
  const from = Math.min(...busy), to = Math.max(...busy), margin = Math.max((to - from) / 30, 0.1);
  if (busy.length && to - from < 0.7 * data.until) view.range = [from - margin, to + margin];

  const follow = (hash, zoom) => {
    const t = Number(/^#t=([\d.e+-]+)$/.exec(hash)?.[1]);
    if (!Number.isFinite(t)) return false;
    view.goTo(t, {zoom});
    section.scrollIntoView();
    section.querySelector('.tl-stack').focus({preventScroll: true});
    return true;
  };
  // The cursor starts on the cause, or else on a failure, or else in the midst of the messages.
  const messages = data.items.filter(item => item.lane === 'messages');
  const first = data.cause?.t ?? data.findings?.find(f => f.verdict === 'fail')?.worst_t ?? messages[messages.length >> 1]?.t;
  if (!follow(location.hash, true) && first !== undefined) view.goTo(first, {zoom: false});
  addEventListener('hashchange', () => follow(location.hash, true));
  // A link that was followed before changes no hash, and a click anywhere on a finding counts.
  addEventListener('click', event => {
    const link = event.target.closest('a') ?? (getSelection().isCollapsed && event.target.closest('.finding')?.querySelector('a'));
    if (link) follow(link.hash, true);
  });
}
