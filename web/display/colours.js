// Pillow's other colour spaces, from bytes to sRGB. No ICC profile is applied.

/** @type {{[mode: string]: (bands: ArrayLike<number>) => number[]}} */
export const TO_RGB = {
  CMYK: (bands) => [0, 1, 2].map((band) => ((255 - bands[band]) * (255 - bands[3])) / 255),

  YCbCr(bands) {
    const [luma, blue, red] = [bands[0], bands[1] - 128, bands[2] - 128];
    return [luma + 1.402 * red, luma - 0.344136 * blue - 0.714136 * red, luma + 1.772 * blue];
  },

  HSV(bands) {
    return [5, 3, 1].map((offset) => {
      const sector = (offset + (6 * bands[0]) / 255) % 6;
      return bands[2] * (1 - (bands[1] / 255) * Math.max(Math.min(sector, 4 - sector, 1), 0));
    });
  },

  LAB(bands) {
    const middle = (bands[0] / 2.55 + 16) / 116;
    const roots = [middle + (bands[1] - 128) / 500, middle, middle - (bands[2] - 128) / 200];
    const [x, y, z] = roots.map((root) => (root > 6 / 29 ? root ** 3 : (116 * root - 16) / 903.3));
    return XYZ_TO_RGB.map(([a, b, c]) => withGamma(a * x + b * y + c * z));
  },
};

/** From XYZ as fractions of the white point D50. */
const XYZ_TO_RGB = [
  [3.0217, -1.6169, -0.4048],
  [-0.9437, 1.9161, 0.0276],
  [0.0694, -0.229, 1.1596],
];

/** @param {number} light */
function withGamma(light) {
  return 255 * (light > 0.0031308 ? 1.055 * light ** (1 / 2.4) - 0.055 : 12.92 * light);
}

/**
 * The RGBA of each index.
 * @param {[string, Uint8Array] | undefined} palette
 */
export function paletteColours([bands, bytes] = ["RGB", new Uint8Array()]) {
  return Array.from({ length: 256 }, (_, index) => {
    const colour = bytes.subarray(index * bands.length, (index + 1) * bands.length);
    if (!colour.length) return [0, 0, 0, 255];
    return bands === "CMYK" ? [...TO_RGB.CMYK(colour), 255] : [...colour, 255].slice(0, 4);
  });
}
