// `alknet console` serves its own version of this file.

/** Whether `alknet console` serves the page, and logs in to the head for it. The page's token is then only its link's secret. */
export const servedByCli = /** @type {boolean} */ (false);
