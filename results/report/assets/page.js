
// report.html: the view of the embedded record, and the links to its moments.
{
  const section = document.getElementById('timeline');
  const view = globalThis.view = new TimelineView(section.querySelector('div'));
  const data = JSON.parse(document.getElementById('data').textContent);
  view.append(data);

  const follow = (hash, zoom) => {
    const t = Number(/^#t=([\d.e+-]+)$/.exec(hash)?.[1]);
    if (!Number.isFinite(t)) return false;
    view.goTo(t, {zoom});
    section.scrollIntoView();
    section.querySelector('.tl-stack').focus({preventScroll: true});
    return true;
  };
  if (!follow(location.hash, true) && data.cause) view.goTo(data.cause.t, {zoom: false});
  addEventListener('hashchange', () => follow(location.hash, true));
  // A link that was followed before changes no hash, and a click anywhere on a finding counts.
  addEventListener('click', event => {
    const link = event.target.closest('a') ?? (getSelection().isCollapsed && event.target.closest('.finding')?.querySelector('a'));
    if (link) follow(link.hash, true);
  });
}
