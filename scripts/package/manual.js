// The manual, as the checks use it.
import assert from 'node:assert/strict';
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { root } from '../support/run.js';

/**
 * The one line of docs/install.md that starts with `start`, so that what is tested is what is documented.
 * @param {string} start
 */
export function documented(start) {
  const manual = readFileSync(join(root, 'docs/install.md'), 'utf8');
  const [line, ...others] = manual.split('\n').filter((candidate) => candidate.startsWith(start));
  assert.ok(line && others.length === 0, `docs/install.md must have one line that starts with "${start}"`);
  return line;
}

/** @param {string} file */
function prose(file) {
  return readFileSync(file, 'utf8').replace(/```.*?```/gs, '');
}

/** @param {string} file */
function anchorsOf(file) {
  const titles = [...prose(file).matchAll(/^#+ (.*)$/gm)].map(([, title = '']) => title.toLowerCase());
  return titles.map((title) => title.replace(/[^\w\- ]/g, '').replaceAll(' ', '-'));
}

/**
 * Each relative link of the pages, and whether it leads to a file, and a heading, inside the installed package.
 * @param {string} folder the package's
 * @param {string[]} pages
 */
export function linksIn(folder, pages) {
  return pages.flatMap((page) => {
    const from = join(folder, page);
    const links = prose(from).matchAll(
      /(?:\]\(|^\[[^\]]+\]: |\b(?:src|href)=")(?![a-z]+:)([^)#"\s]*)(?:#([^)"\s]*))?/gm,
    );
    return [...links].map(([, path = '', anchor]) => {
      const file = path ? join(dirname(from), path) : from;
      const works = file.startsWith(folder + sep) && existsSync(file) && (!anchor || anchorsOf(file).includes(anchor));
      return { link: `${page}: ${path}${anchor ? `#${anchor}` : ''}`, works };
    });
  });
}
