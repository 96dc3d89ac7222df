// Conflicts, history, trash and blobs.
import {el, empty, meter, size, table, when} from './dom.js';
import {crumbs} from './files.js';

const pageRows = 200; // as in api.go

function rest(list, command) {
  return list.length >= pageRows && el('div.foot', el('span.muted', `The first ${pageRows}. For more: `, el('code', command)));
}

export function conflicts(list) {
  if (!list) return [empty('No conflicts', 'When two machines change one file while apart, both versions are kept, and shown here.')];
  return [...list.map(({winner, copy}) => el('article.conflict',
    el('h3', winner.path.text),
    el('div.sides',
      side(winner, 'Holds the name', `rm ${copy.word}`),
      side(copy, `Kept as ${copy.path.text.split('/').pop()}`, `mv -T ${copy.word} ${winner.word}`)))),
  rest(list, 'longdrawer conflicts')];
}

function side(version, role, command) {
  return el('div.side',
    el('p', el('strong', version.machine), el('span.muted', ' · ', when(version.time), ` · ${size(version.size)}`)),
    el('p.muted', role),
    version.preview ? el('pre', {tabindex: 0}, version.preview) : el('pre.muted', 'No text to show.'),
    el('details', el('summary', 'To keep only this one'), el('code', command)));
}

export function history(list, route) {
  const trail = route.path && crumbs('history', route.path);
  if (!list) return [trail, empty('No history yet', 'Every save, rename and deletion on any machine is listed here.')];
  return [trail, events(list, 'When', true), rest(list, 'longdrawer log')];
}

export function trash(list) {
  if (!list) return [empty('The trash is empty', 'What is deleted on any machine can be brought back from here.')];
  return [events(list, 'Deleted', false), rest(list, 'longdrawer trash')];
}

function events(list, timeHeading, withAction) {
  const headings = [
    ['th.name', 'Path'], withAction && ['th', 'Change'], ['th.wide', 'By'], ['th.when', timeHeading], ['th.size.wide', 'Size'],
    ['th', el('span.unseen', 'Restore')],
  ];
  return table('events', headings.filter(Boolean), list.map(e => el('tr',
    el('th.name', {scope: 'row'},
      el(e.dir ? 'a.dir' : 'a.file', {href: `#history?path=${e.path.key}`}, e.path.text),
      e.from && el('span.muted', ` from ${e.from.text}`)),
    withAction && el('td', e.action),
    el('td.wide', e.machine),
    el('td.when', when(e.time)),
    el('td.size.wide', e.size > 0 && size(e.size)),
    el('td.act', e.restorable && el('button', {
      type: 'button', 'aria-label': `Restore ${e.path.text}`, 'data-name': e.path.text,
      'data-restore': `path=${e.path.key}&version=${e.version}`,
    }, 'Restore')))));
}

export function blobs(list) {
  if (!list) return [empty('No blobs', ['To share a large file that machines fetch as they read it: ', el('code', 'longdrawer blob add FILE')])];
  return [...list.map(blob => el('article.blob',
    el('h3', blob.name.text),
    el('p.muted', `${size(blob.size)} · `, el('span', {title: blob.hash}, blob.hash.slice(0, 12)),
      blob.expires ? [' · until ', when(blob.expires)] : ' · kept for ever'),
    el('ul.spread', blob.copies.map(copy => el('li',
      el('span.name', copy.machine),
      meter(copy.state, blob.size ? copy.bytes / blob.size : 1, `${copy.machine}: ${copy.detail}`),
      el('span.muted', copy.detail)))))),
  rest(list, 'longdrawer blob ls')];
}
