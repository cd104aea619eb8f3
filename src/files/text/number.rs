//! Numbers as people and spreadsheets write them.

use crate::files::options::Decimal;

/// The codes of ISO 4217 that are most met. Any three letters would take in `SKU-4` too.
const CURRENCIES: &str = "AED ARS AUD BRL CAD CHF CLP CNY COP CZK DKK EGP EUR GBP HKD HUF IDR ILS INR \
    JPY KRW MXN MYR NGN NOK NZD PHP PKR PLN RON RUB SAR SEK SGD THB TRY TWD UAH USD VND ZAR";

/// A number such as `−1.234,5` as `-1234.5`, unless its thousands are not in threes.
pub fn without_groups(word: &str, mark: Decimal) -> Option<String> {
    let (mark, other) = if mark == Decimal::Point { ('.', ',') } else { (',', '.') };
    let (sign, digits) = word.strip_prefix(['-', '−']).map_or(("", word), |rest| ("-", rest));
    let (whole, fraction) =
        digits.split_once(mark).map_or((digits, None), |(whole, rest)| (whole, Some(rest)));
    let groups: Vec<_> = whole.split([other, ' ', '\u{a0}', '\u{202f}', '\'']).collect();
    let leads =
        groups.len() == 1 || (matches!(groups[0].len(), 1..=3) && !groups[0].starts_with('0'));
    let sound = leads && groups[1..].iter().all(|group| group.len() == 3);
    sound.then(|| {
        format!(
            "{sign}{}{}",
            groups.concat(),
            fraction.map(|rest| format!(".{rest}")).unwrap_or_default()
        )
    })
}

/// `5.0` as `5`. Unless the decimal mark is known, three zeros are left, as they may be thousands.
pub fn without_zero_fraction(number: &str, is_mark_known: bool) -> &str {
    let is_zero =
        |digits: &str| (is_mark_known || digits.len() != 3) && digits.trim_matches('0').is_empty();
    number.split_once('.').filter(|(_, fraction)| is_zero(fraction)).map_or(number, |it| it.0)
}

/// An amount such as `-$5`, `5 EUR`, `(5.00)` or `5 %` without its sign of money or per cent.
/// `None` if it has neither, nor an accountant's brackets.
pub fn without_unit(word: &str) -> Option<String> {
    let is_symbol = |c: char| matches!(c, '%' | '$' | '£' | '¥' | '¢' | '\u{20a0}'..='\u{20c0}');
    // A currency may have a code, as in USD, or letters before its symbol, as in R$.
    let is_unit = |unit: &str| {
        let letters = unit.trim_end_matches(is_symbol);
        let is_prefix = letters.bytes().all(|byte| byte.is_ascii_uppercase());
        (is_prefix && letters.len() < unit.len().min(3))
            || CURRENCIES.split(' ').any(|code| code == letters)
    };
    let digits = word.find(|c: char| c.is_ascii_digit() || c == '.')?
        ..word.rfind(|c: char| c.is_ascii_digit())? + 1;
    let (before, number, after) =
        (&word[..digits.start], word.get(digits.clone())?, &word[digits.end..]);
    let in_brackets = before.contains('(') && after.contains(')');
    let is_sign =
        |c: char| c.is_whitespace() || "-−+".contains(c) || (in_brackets && "()".contains(c));
    let units = [before, after].map(|side| side.trim_matches(is_sign));
    let is_amount = match units {
        ["", ""] => in_brackets,
        [unit, ""] | ["", unit] => is_unit(unit),
        _ => false,
    };
    let is_negative = in_brackets || [before, after].iter().any(|side| side.contains(['-', '−']));
    is_amount.then(|| format!("{}{number}", if is_negative { "-" } else { "" }))
}
