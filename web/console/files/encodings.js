// Between bytes and text. A browser decodes most encodings, but encodes only UTF-8.

/** By the names that TextDecoder knows, apart from UTF-32. */
export const ENCODINGS = new Map([
  ["utf-8", "UTF-8"],
  ["utf-16le", "UTF-16 LE"],
  ["utf-16be", "UTF-16 BE"],
  ["utf-32le", "UTF-32 LE"],
  ["utf-32be", "UTF-32 BE"],
  ["windows-1252", "Windows-1252"],
  ["windows-1250", "Windows-1250"],
  ["windows-1251", "Windows-1251"],
  ["windows-1253", "Windows-1253"],
  ["windows-1254", "Windows-1254"],
  ["windows-1255", "Windows-1255"],
  ["windows-1256", "Windows-1256"],
  ["iso-8859-2", "ISO 8859-2"],
  ["iso-8859-15", "ISO 8859-15"],
  ["koi8-r", "KOI8-R"],
  ["macintosh", "Mac Roman"],
  ["shift_jis", "Shift JIS"],
  ["euc-jp", "EUC-JP"],
  ["euc-kr", "EUC-KR"],
  ["gbk", "GBK"],
  ["big5", "Big5"],
]);

export const BYTE_ORDER_MARK = "\ufeff";

/** UTF-32 LE comes before UTF-16 LE, whose mark begins its own. */
const MARKED = ["utf-8", "utf-32le", "utf-32be", "utf-16le", "utf-16be"];
const SAMPLE_BYTES = 8192;

/** For each code page that has been needed, the bytes of its characters. @type {Map<string, Map<string, number[]>>} */
const codePages = new Map();

/**
 * @param {Uint8Array} bytes
 * @param {boolean} isWhole Otherwise they may end within a character.
 * @returns {{ encoding: string, isGuess: boolean } | undefined} Undefined if they are no text.
 */
export function detect(bytes, isWhole) {
  const marked = MARKED.find((name) => encode(BYTE_ORDER_MARK, name).every((byte, index) => byte === bytes[index]));
  if (marked) return { encoding: marked, isGuess: false };
  if (!bytes.includes(0) && isUtf8(bytes, isWhole)) return { encoding: "utf-8", isGuess: false };
  const sample = bytes.subarray(0, SAMPLE_BYTES);
  // Windows-1252 has a character for every byte, so even a wrong guess loses nothing.
  const encoding = bytes.includes(0) ? unmarkedUtf16(sample) : "windows-1252";
  return encoding && looksLikeText(decode(sample, encoding)) ? { encoding, isGuess: true } : undefined;
}

/**
 * @param {Uint8Array} bytes
 * @param {boolean} isWhole
 */
function isUtf8(bytes, isWhole) {
  try {
    new TextDecoder("utf-8", { fatal: true }).decode(bytes, { stream: !isWhole });
    return true;
  } catch {
    return false;
  }
}

/** Spaces, digits and line ends put a zero on the same side of their two bytes. @param {Uint8Array} sample */
function unmarkedUtf16(sample) {
  const [even, odd] = [0, 1].map((side) => sample.filter((byte, index) => byte === 0 && index % 2 === side).length);
  if (Math.max(even, odd) < Math.max(sample.length / 20, 8 * Math.min(even, odd))) return undefined;
  return odd > even ? "utf-16le" : "utf-16be";
}

/** @param {string} text */
function looksLikeText(text) {
  const controls = text.match(/[^\P{Cc}\s]/gu) ?? [];
  return !text.includes("\0") && controls.length <= 1 + text.length / 20;
}

/**
 * A byte-order mark stays in the text. Bytes that make no character become U+FFFD.
 * @param {Uint8Array} bytes
 * @param {string} encoding
 */
export function decode(bytes, encoding) {
  if (!encoding.startsWith("utf-32")) return new TextDecoder(encoding, { ignoreBOM: true }).decode(bytes);
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const points = Array.from({ length: bytes.length >> 2 }, (_, n) => view.getUint32(4 * n, encoding.endsWith("le")));
  return points.map((point) => String.fromCodePoint(point > 0x10ffff ? 0xfffd : point)).join("");
}

/**
 * Throws a RangeError that names the first character which the encoding lacks.
 * @param {string} text
 * @param {string} encoding
 * @returns {Uint8Array}
 */
export function encode(text, encoding) {
  if (encoding === "utf-8") return new TextEncoder().encode(text);
  if (encoding.startsWith("utf-")) return encodeWide(text, encoding);
  const page = codePage(encoding);
  const bytes = [];
  for (const character of text) {
    const code = page.get(character);
    if (!code) {
      const line = text.slice(0, text.indexOf(character)).split(/\r\n?|\n/).length;
      throw new RangeError(`Line ${line} has “${character}”, which ${ENCODINGS.get(encoding)} cannot hold.`);
    }
    bytes.push(...code);
  }
  return Uint8Array.from(bytes);
}

/**
 * @param {string} text
 * @param {string} encoding UTF-16 or UTF-32.
 */
function encodeWide(text, encoding) {
  const width = encoding.startsWith("utf-32") ? 4 : 2;
  const units = width === 4 ? [...text] : text.split("");
  const view = new DataView(new ArrayBuffer(width * units.length));
  const write = (width === 4 ? view.setUint32 : view.setUint16).bind(view);
  for (const [index, unit] of units.entries()) write(width * index, unit.codePointAt(0) ?? 0, encoding.endsWith("le"));
  return new Uint8Array(view.buffer);
}

/** Turns the browser's decoder round, by trying every code of one or two bytes. @param {string} encoding */
function codePage(encoding) {
  const known = codePages.get(encoding);
  if (known) return known;
  /** @type {Map<string, number[]>} */
  const page = new Map();
  const decoder = new TextDecoder(encoding);
  const learn = (/** @type {number[]} */ ...code) => {
    const text = decoder.decode(Uint8Array.from(code));
    if (text.includes("\ufffd")) return false;
    if (!page.has(text)) page.set(text, code);
    return true;
  };
  for (let first = 0; first < 256; first++) {
    if (learn(first)) continue;
    for (let second = 0x40; second < 256; second++) learn(first, second);
  }
  codePages.set(encoding, page);
  return page;
}
