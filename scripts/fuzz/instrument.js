// Rewrites the parsers as they are bundled for the fuzzer. Each branch counts its runs in the global `fuzzHits`, and each
// read is checked, because in JavaScript one out of bounds gives `undefined` or a shorter slice and goes unseen.
import { readFileSync } from 'node:fs';
import ts from 'typescript';

const { factory, SyntaxKind } = ts;

const HELPERS = `
const hits = globalThis.fuzzHits;
function hit(branch) {
  hits[branch]++;
}
function checkedIndex(list, index) {
  if (typeof index === 'number' && !(index >= 0 && index < list.length)) {
    throw new Error('Read at ' + index + ' of ' + list.length);
  }
  return list[index];
}
function checkedRange(bytes, start, end) {
  if (!(start >= 0 && start <= end && end <= bytes.length)) {
    throw new Error('Read from ' + start + ' to ' + end + ' of ' + bytes.length);
  }
  return bytes;
}
`;

const SHORT_CIRCUITS = [SyntaxKind.AmpersandAmpersandToken, SyntaxKind.BarBarToken];

/** @type {(name: string, ...args: ts.Expression[]) => ts.Expression} */
const call = (name, ...args) => factory.createCallExpression(factory.createIdentifier(name), undefined, args);

/**
 * True for an expression that runs only if a condition turns out one way.
 * @param {ts.Node} node
 */
function isBranch(node) {
  const { parent } = node;
  if (ts.isConditionalExpression(parent)) return node === parent.whenTrue || node === parent.whenFalse;
  return ts.isBinaryExpression(parent) && node === parent.right && SHORT_CIRCUITS.includes(parent.operatorToken.kind);
}

/** @param {ts.Node} node */
function isAssignedTo(node) {
  const { parent } = node;
  return ts.isBinaryExpression(parent) && node === parent.left && parent.operatorToken.kind === SyntaxKind.EqualsToken;
}

/**
 * @param {ts.Node} node
 * @param {ts.Node} original as parsed, which knows its parent
 */
function withBoundsCheck(node, original) {
  if (ts.isElementAccessExpression(node) && !node.questionDotToken && !isAssignedTo(original)) {
    return call('checkedIndex', node.expression, node.argumentExpression);
  }
  if (!ts.isCallExpression(node) || !ts.isPropertyAccessExpression(node.expression)) return node;
  const { expression: bytes, name } = node.expression;
  const range = node.arguments.slice(name.text === 'toString' ? 1 : 0);
  if (!['toString', 'subarray'].includes(name.text) || range.length !== 2) return node;
  const method = factory.createPropertyAccessExpression(call('checkedRange', bytes, ...range), name);
  return factory.createCallExpression(method, undefined, node.arguments);
}

/**
 * An esbuild plug-in.
 * @param {string[]} branches receives the `file:line` of each counter
 * @returns {import('esbuild').Plugin}
 */
export function instrument(branches) {
  /** @param {ts.Node} node */
  function counter(node) {
    const file = node.getSourceFile();
    const place = `${file.fileName}:${file.getLineAndCharacterOfPosition(node.getStart()).line + 1}`;
    return call('hit', factory.createNumericLiteral(branches.push(place) - 1));
  }

  /** @type {ts.TransformerFactory<ts.SourceFile>} */
  const transformer = (context) => {
    /** @type {(original: ts.Node) => ts.Node} */
    const visit = (original) => {
      const node = withBoundsCheck(ts.visitEachChild(original, visit, context), original);
      if (ts.isExpression(node) && isBranch(original)) return factory.createComma(counter(original), node);
      const isJump = ts.isReturnStatement(node) || ts.isThrowStatement(node) || ts.isContinueStatement(node);
      if (!isJump && !(ts.isExpressionStatement(node) && !ts.isSourceFile(original.parent))) return node;
      return factory.createBlock([factory.createExpressionStatement(counter(original)), node]);
    };
    return (file) => ts.visitEachChild(file, visit, context);
  };

  return {
    name: 'instrument',
    setup(build) {
      build.onLoad(
        { filter: /[\\/]lib[\\/]((sniff|proxy-protocol)[\\/].*|core[\\/](bytes|scanner))\.ts$/ },
        ({ path }) => {
          const { outputText } = ts.transpileModule(readFileSync(path, 'utf8'), {
            fileName: path,
            compilerOptions: { target: ts.ScriptTarget.ES2022, module: ts.ModuleKind.ES2022 },
            transformers: { before: [transformer] },
          });
          return { contents: HELPERS + outputText, loader: 'js' };
        },
      );
    },
  };
}
