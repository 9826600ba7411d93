let table: Int32Array | undefined;

function makeTable(): Int32Array {
  return Int32Array.from({ length: 256 }, (_, crc) => {
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0x82f63b78 : 0);
    return crc;
  });
}

/** The CRC32c (RFC 4960 appendix B) of a header, with the four bytes at `field` counted as zero. */
export function checksum(header: Buffer, field: number): number {
  table ??= makeTable();
  let crc = -1;
  for (let at = 0; at < header.length; at++) {
    const byte = at >= field && at < field + 4 ? 0 : header[at]!;
    crc = (crc >>> 8) ^ table[(crc ^ byte) & 0xff]!;
  }
  return ~crc >>> 0;
}
