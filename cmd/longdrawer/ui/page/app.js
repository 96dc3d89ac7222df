// Routing, live updates, the keyboard and the theme.
import {empty, patch} from './dom.js';
import {files, readable} from './files.js';
import {fleet, verdict} from './fleet.js';
import {blobs, conflicts, history, trash} from './lists.js';

const views = new Map(Object.entries({files, conflicts, history, trash, blobs}));
const $ = id => document.getElementById(id);

// The route is #VIEW?QUERY. Its values stay percent-encoded, since a path need not be UTF-8.
function route() {
  const [name, query = ''] = location.hash.slice(1).split('?');
  return {...Object.fromEntries(query.split('&').map(pair => pair.split('='))), view: views.has(name) ? name : 'files', query};
}

async function call(path, method = 'GET') {
  const response = await fetch(`api/${path}`, {method});
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

// oneAtATime makes the calls that come while work is under way into one more run after it.
function oneAtATime(work) {
  let busy = false;
  let again = false;
  return async () => {
    again = true;
    if (busy) return;
    busy = true;
    while (again) {
      again = false;
      await work().catch(console.warn); // if the daemon has gone, the change stream says so
    }
    busy = false;
  };
}

const drawStatus = oneAtATime(async () => {
  const report = await call('status');
  document.title = `${report.name} · Longdrawer`;
  patch($('verdict'), verdict(report));
  patch($('fleet'), fleet(report));
  $('conflict-count').textContent = report.conflicts;
  $('conflict-count').hidden = !report.conflicts;
});

// The first look at the history may have to index it. Until that is done, files are listed without it.
let indexed = false;

const drawView = oneAtATime(async () => {
  const hash = location.hash;
  const at = route();
  const content = await call(`${at.view}?${at.query}${indexed ? '' : '&quick=1'}`).then(
    data => views.get(at.view)(data, at),
    error => [empty('This cannot be shown', error.message)]);
  if (hash !== location.hash) return;
  keepingFocus(() => patch($('view'), content));
});

// keepingFocus follows the focused link or button when new rows move it.
function keepingFocus(redraw) {
  const focused = document.activeElement;
  const inView = $('view').contains(focused);
  redraw();
  if (!inView || focused.isConnected) return;
  const moved = [...$('view').querySelectorAll('a, button')].find(control => control.isEqualNode(focused));
  (moved ?? $('view')).focus({preventScroll: true});
}

function navigate() {
  const at = route();
  for (const tab of document.querySelectorAll('[data-view]')) tab.ariaCurrent = tab.dataset.view === at.view ? 'page' : null;
  if (document.activeElement !== $('search')) $('search').value = readable(at.q ?? '');
  drawView();
}

// A hidden tab lets go of its stream: it costs the daemon work, and a browser allows only six.
let stream;
function follow() {
  stream?.close();
  if (document.hidden) return;
  stream = new EventSource('api/changes');
  stream.onerror = () => { $('offline').hidden = false; };
  stream.onmessage = ({data}) => {
    $('offline').hidden = true;
    drawStatus();
    if (data === 'change' || route().view === 'blobs') drawView();
  };
}

let toastTimer;
function toast(text) {
  $('toast').textContent = text;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => { $('toast').textContent = ''; }, 10000);
}

async function restore({target}) {
  if (!target.dataset.restore) return;
  const {name, restore: query} = target.dataset;
  toast(`Restoring ${name}…`);
  toast(await call(`restore?${query}`, 'POST').then(() => `Restored ${name}.`, error => error.message));
}

function onKey(event) {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  const step = {ArrowDown: 1, ArrowUp: -1}[event.key];
  const rows = [...$('view').querySelectorAll('tbody tr')];
  const inList = event.target === $('search') || $('view').contains(event.target);
  if (event.key === '/' && event.target !== $('search')) $('search').focus();
  else if (step && inList && rows.length) rows[rows.indexOf(event.target.closest('tr')) + step]?.querySelector('a').focus();
  else return;
  event.preventDefault();
}

function setTheme(theme) {
  if (theme) document.documentElement.dataset.theme = theme;
  const dark = theme ? theme === 'dark' : matchMedia('(prefers-color-scheme: dark)').matches;
  $('theme').textContent = dark ? 'Light theme' : 'Dark theme';
  $('theme').onclick = () => setTheme(localStorage.theme = dark ? 'light' : 'dark');
}

$('search').addEventListener('input', ({target}) => {
  const hash = target.value ? `#files?q=${encodeURIComponent(target.value)}` : '#files';
  if (route().q) location.replace(hash);
  else location.assign(hash);
});
$('view').addEventListener('click', restore);
addEventListener('keydown', onKey);
addEventListener('hashchange', navigate);
document.addEventListener('visibilitychange', follow);
setTheme(localStorage.theme);
navigate();
drawStatus();
follow();
call('trash').catch(console.warn).then(() => {
  indexed = true;
  drawView();
});
