// The way to the API, and to the document. All text goes through textContent, so nothing can become markup.

export const $ = id => document.getElementById(id);

export function element(parent, tag, className = '', text = '') {
  return parent.appendChild(Object.assign(document.createElement(tag), {className, textContent: text}));
}

// say leaves an unchanged text alone, so that it stays selected and a screen reader stays quiet.
export function say(id, text, className) {
  if ($(id).textContent !== text) $(id).textContent = text;
  if (className !== undefined) $(id).className = className;
}

// fill sets the choices of a select, each [value, label, title], and keeps the one that was made.
export function fill(select, choices) {
  const key = JSON.stringify(choices), before = select.value;
  if (select.filled === key) return;
  select.filled = key;
  select.replaceChildren(...choices.map(([value, label, title]) => Object.assign(new Option(label ?? value, value), {title: title ?? ''})));
  if (choices.some(([value]) => value === before)) select.value = before;
}

export function span(seconds) {
  const s = Math.floor(seconds), two = n => String(n).padStart(2, '0');
  if (s < 60) return `${s} s`;
  return s < 3600 ? `${Math.floor(s / 60)} min ${two(s % 60)} s` : `${Math.floor(s / 3600)} h ${two(Math.floor(s / 60) % 60)} min`;
}

export const escaped = id => id.split('/').map(encodeURIComponent).join('/');

export function complain(text) {
  say('problem-text', text);
  $('problem').hidden = !text;
  if (text) scrollTo(0, 0);
}

// A browser may refuse storage; the token then lasts as long as the page.
let token = '';
try { token = localStorage.getItem('token') ?? ''; } catch {}

export const hasToken = () => token !== '';

export function keepToken(text) {
  token = text.replace(/[^!-~]/g, '');
  try { localStorage.setItem('token', token); } catch {}
}

// call throws an error whose status is that of the reply, or undefined if none came in time.
export async function call(path, {body, timeout = 30000} = {}) {
  const response = await fetch(`api/${path}`, {
    method: body ? 'POST' : 'GET', body: body && JSON.stringify(body), signal: AbortSignal.timeout(timeout),
    headers: {...(token && {Authorization: `Bearer ${token}`}), ...(body && {'Content-Type': 'application/json'})},
  });
  const reply = response.status === 204 ? {} : await response.json();
  if (!response.ok) throw Object.assign(new Error(reply.error), {status: response.status, reply});
  return reply;
}
