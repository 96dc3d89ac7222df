// The presence matrix: files by machines.
import {el, empty, size, table, when} from './dom.js';

const meanings = {
  live: 'has this version',
  missing: 'missing',
  divergent: 'has another version',
  tombstoned: 'deleted',
  ignored: 'not sent',
};

const slash = '%2F'; // in a path's key

export function files(matrix, route) {
  const rows = matrix.rows ?? [];
  const searching = Boolean(route.q);
  if (!matrix.more && !route.after) rows.sort((a, b) => b.dir - a.dir); // pages go by name alone
  const headings = [
    ['th.name', searching ? 'Matches' : 'Name'], ['th.size.wide', 'Size'], ['th.when.wide', 'Modified'],
    ...matrix.machines.map((name, i) => ['th.cell', el('span', {title: i ? name : `${name} (this machine)`}, name)]),
  ];
  const nothing = searching
    ? empty('No name contains that', 'Search looks at the names of files and folders, in the whole drawer.')
    : empty('Nothing here yet', 'Files that you put in this folder appear here at once.');
  return [
    !searching && route.path && crumbs('files', route.path),
    rows.length ? table('matrix', headings, rows.map(r => row(r, matrix.machines, searching))) : nothing,
    rows.length > 0 && el('div.foot', legend(), paging(matrix, route)),
  ];
}

function row(r, machines, fullPath) {
  const name = fullPath ? r.path.text : r.path.text.split('/').pop();
  const view = r.dir && !r.deleted ? 'files' : 'history';
  return el(r.deleted ? 'tr.deleted' : 'tr',
    el('th.name', {scope: 'row'},
      el(r.dir ? 'a.dir' : 'a.file', {href: `#${view}?path=${r.path.key}`}, name),
      r.conflict && el('a.tag', {href: '#conflicts'}, 'conflict')),
    el('td.size.wide', !r.dir && size(r.size)),
    el('td.when.wide', when(r.time)),
    r.cells.map((presence, i) => el('td.cell', mark(presence, `${machines[i]}: ${meanings[presence]}`))));
}

function mark(presence, label) {
  return el(`span.mark.${presence}`, label ? {role: 'img', title: label, 'aria-label': label} : {'aria-hidden': true});
}

function legend() {
  return el('ul.legend', Object.entries(meanings).map(([presence, meaning]) => el('li', mark(presence), meaning)));
}

function paging(matrix, route) {
  if (route.q) return matrix.more && el('span.muted', `The first ${matrix.rows.length} matches. Type more to narrow them.`);
  const folder = `#files?path=${route.path ?? ''}`;
  const last = matrix.rows.at(-1).path.key.split(slash).pop();
  return el('span.paging',
    route.after && el('a', {href: folder}, 'First page'),
    matrix.more && el('a', {href: `${folder}&after=${last}`, rel: 'next'}, 'Next page'));
}

// crumbs leads from the root to a path, given as its key.
export function crumbs(view, key) {
  const parts = key.split(slash);
  const links = parts.map((part, i) => i === parts.length - 1
    ? el('strong', readable(part))
    : el('a', {href: `#${view}?path=${parts.slice(0, i + 1).join(slash)}`}, readable(part)));
  return el('nav.crumbs', {'aria-label': 'Folder'}, el('a', {href: `#${view}`}, 'Drawer'), links.map(link => [el('span', '/'), link]));
}

export function readable(key) {
  return new URLSearchParams(`k=${key}`).get('k').replace(/[\p{Cc}\p{Bidi_Control}]/gu, '\ufffd');
}
