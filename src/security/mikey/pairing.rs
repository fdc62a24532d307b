//! The Tate-Lichtenbaum pairing on y² = x³ − 3x, with SAKKE's parameter set 1 (RFC 6508 3.2, RFC 6509 appendix A).
//!
//! The time that it takes depends on the secrets. That is harmless in a tool that answers nobody.

use crypto_bigint::modular::ConstMontyForm;
use crypto_bigint::{Odd, U1024, const_monty_params};
use zeroize::{DefaultIsZeroes, Zeroize, Zeroizing};

/// The octets of a coordinate.
pub const COORDINATE_LENGTH: usize = 128;
/// The octets of a point: 04, x and y.
pub const POINT_LENGTH: usize = 1 + 2 * COORDINATE_LENGTH;

const PRIME: &str = "\
    997abb1f0a563fda65c61198dad0657a416c0ce19cb48261be9ae358b3e01a2e\
    f40aab27e2fc0f1b228730d531a59cb0e791b39ff7c88a19356d27f4a666a6d0\
    e26c6487326b4cd4512ac5cd65681ce1b6aff4a831852a82a7cf3c521c3c09aa\
    9f94d6af56971f1ffce3e82389857db080c5df10ac7ace87666d807afea85feb";
const ORDER: &str = "\
    265eaec7c2958ff69971846636b4195e905b0338672d20986fa6b8d62cf8068b\
    bd02aac9f8bf03c6c8a1cc354c69672c39e46ce7fdf222864d5b49fd2999a9b4\
    389b1921cc9ad335144ab173595a07386dabfd2a0c614aa0a9f3cf14870f026a\
    a7e535abd5a5c7c7ff38fa08e2615f6c203177c42b1eb3a1d99b601ebfaa17fb";
const BASE_X: &str = "\
    53fc09ee332c29ad0a7990053ed9b52a2b1a2fd60aec69c698b2f204b6ff7cbf\
    b5edb6c0f6ce2308ab10db9030b09e1043d5f22cdb9dfa55718bd9e7406ce890\
    9760af765dd5bccb337c86548b72f2e1a702c3397a60de74a7c1514dba66910d\
    d5cfb4cc80728d87ee9163a5b63f73ec80ec46c4967e0979880dc8abeae63895";
const BASE_Y: &str = "\
    0a8249063f6009f1f9f1f0533634a135d3e82016029906963d778d821e141178\
    f5ea69f4654ec2b9e7f7f5e5f0de55f66b598ccf9a140b2e416cff0ca9e032b9\
    70dae117ad547c6ccad696b5b7652fe0ac6f1e80164aa989492d979fc5a4d5f2\
    13515ad7e9cb99a980bdad5ad5bb4636adb9b5706a67dcde75573fd71bef16d7";
/// The pairing of the base point with itself.
const GENERATOR: &str = "\
    66fc2a432b6ea392148f15867d623068c6a87bd1fb94c41e27fabe658e015a87\
    371e94744c96feda449ae9563f8bc446cbfda85d5d00ef577072da8f541721be\
    ee0faed1828eab90b99dfb0138c7843355df0460b4a9fd74b4f1a32bcafa1ffa\
    d682c033a7942bcce3720f20b9b7b0403c8cae87b7a0042acde0fab36461ea46";

/// The order of the base point: (p + 1) / 4.
pub const Q: Odd<U1024> = Odd::<U1024>::from_be_hex(ORDER);

const_monty_params!(Prime, U1024, PRIME);
type Fp = ConstMontyForm<Prime, { U1024::LIMBS }>;

const fn constant(hex: &str) -> Fp {
    Fp::new(&U1024::from_be_hex(hex))
}

/// A point on the curve.
#[derive(Clone, Copy)]
pub struct Point {
    x: Fp,
    y: Fp,
}

impl Point {
    pub const BASE: Self = Self { x: constant(BASE_X), y: constant(BASE_Y) };

    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let ([x, y], []) = bytes.strip_prefix(&[4])?.as_chunks::<COORDINATE_LENGTH>() else { return None };
        let [x, y] = [x, y].map(|coordinate| Fp::new(&U1024::from_be_slice(coordinate)));
        (y.square() == x.square() * x - triple(x)).then_some(Self { x, y })
    }
}

impl Zeroize for Point {
    fn zeroize(&mut self) {
        self.x.zeroize();
        self.y.zeroize();
    }
}

/// A value of the pairing: `real + i·imaginary`, where a factor from F_p makes no difference.
#[derive(Clone, Copy)]
pub struct Value {
    real: Fp,
    imaginary: Fp,
}

impl Value {
    const ONE: Self = Self { real: Fp::ONE, imaginary: Fp::ZERO };
    pub const GENERATOR: Self = Self { real: Fp::ONE, imaginary: constant(GENERATOR) };

    /// The one element of F_p that stands for the value (RFC 6508 2.1).
    pub fn representative(&self) -> Option<U1024> {
        Some((self.imaginary * self.real.invert_vartime().into_option()?).retrieve())
    }

    fn times(&self, other: &Self) -> Self {
        let (reals, imaginaries) = (self.real * other.real, self.imaginary * other.imaginary);
        let sums = (self.real + self.imaginary) * (other.real + other.imaginary);
        Self { real: reals - imaginaries, imaginary: sums - reals - imaginaries }
    }

    fn squared(&self) -> Self {
        let Self { real, imaginary } = *self;
        Self { real: (real + imaginary) * (real - imaginary), imaginary: (real * imaginary).double() }
    }
}

/// A value raised to each power of 16: the part of exponentiation that is the same for every exponent.
pub struct Powers(Vec<Value>);

impl Powers {
    pub fn of(value: Value) -> Self {
        let powers = std::iter::successors(Some(value), |power| Some(power.squared().squared().squared().squared()));
        Self(powers.take(2 * COORDINATE_LENGTH).collect())
    }

    /// Yao's method: the running product holds each power once for each unit of its digit.
    pub fn raise(&self, exponent: &U1024) -> Value {
        let digits: Vec<u8> = exponent.to_le_bytes().iter().flat_map(|octet| [octet & 15, octet >> 4]).collect();
        let (digits, mut running, mut result) = (Zeroizing::new(digits), Value::ONE, Value::ONE);
        for digit in (1..16).rev() {
            let powers = self.0.iter().zip(digits.iter()).filter(|&(_, &found)| found == digit);
            running = powers.fold(running, |product, (power, _)| product.times(power));
            result = result.times(&running);
        }
        result
    }
}

/// The lines of Miller's loop for one point: the part of a pairing that is the same for every other point.
/// They take half a megabyte.
pub struct Lines(Zeroizing<Vec<Line>>);

/// At the image of a point (x, y), the line has the value `slope·x + offset + i·scale·y`.
#[derive(Clone, Copy, Default)]
struct Line {
    slope: Fp,
    offset: Fp,
    scale: Fp,
    is_tangent: bool,
}

impl DefaultIsZeroes for Line {}

impl Lines {
    /// `None` if the point does not have the order [`Q`].
    pub fn of(point: &Point) -> Option<Self> {
        let negated = Point { x: point.x, y: -point.y };
        let mut multiple = Jacobian { x: point.x, y: point.y, z: Fp::ONE };
        // The bits of 3n less those of n are the non-adjacent form of 2n, which saves a third of the additions.
        let n = Q.wrapping_sub(&U1024::ONE);
        let three_n = n.wrapping_add(&n).wrapping_add(&n);
        let bits = 1..three_n.bit_width_vartime() - 1;
        let mut lines = Zeroizing::new(Vec::with_capacity(bits.len() * 3 / 2));
        for bit in bits.rev() {
            lines.push(multiple.double());
            match (three_n.bit_vartime(bit), n.bit_vartime(bit)) {
                (true, false) => lines.push(multiple.add(point)),
                (false, true) => lines.push(multiple.add(&negated)),
                _ => {}
            }
        }
        multiple.is(&negated).then_some(Self(lines))
    }

    /// The pairing of the two points, which is the same either way round.
    pub fn pair(&self, other: &Point) -> Value {
        let value = self.0.iter().fold(Value::ONE, |value, line| {
            let factor = Value { real: line.slope * other.x + line.offset, imaginary: line.scale * other.y };
            if line.is_tangent { value.squared() } else { value }.times(&factor)
        });
        value.squared().squared()
    }
}

/// The point (x / z², y / z³). A step that meets infinity leaves z at zero for good.
struct Jacobian {
    x: Fp,
    y: Fp,
    z: Fp,
}

impl Jacobian {
    /// Doubles the point, and returns its tangent.
    fn double(&mut self) -> Line {
        let Self { x, y, z } = *self;
        let (zz, two_yy) = (z.square(), y.square().double());
        let rise = triple((x - zz) * (x + zz));
        let four_xyy = (x * two_yy).double();
        self.x = rise.square() - four_xyy.double();
        self.y = rise * (four_xyy - self.x) - two_yy.square().double();
        self.z = (y * z).double();
        Line { slope: rise * zz, offset: rise * x - two_yy, scale: self.z * zz, is_tangent: true }
    }

    /// Adds `other`, and returns the chord through both.
    fn add(&mut self, other: &Point) -> Line {
        let Self { x, y, z } = *self;
        let zz = z.square();
        let (run, rise) = (other.x * zz - x, other.y * zz * z - y);
        let run_squared = run.square();
        let (run_cubed, scaled_x) = (run_squared * run, x * run_squared);
        self.x = rise.square() - run_cubed - scaled_x.double();
        self.y = rise * (scaled_x - self.x) - y * run_cubed;
        self.z = z * run;
        Line { slope: rise, offset: rise * other.x - other.y * self.z, scale: self.z, is_tangent: false }
    }

    fn is(&self, point: &Point) -> bool {
        let zz = self.z.square();
        self.z != Fp::ZERO && self.x == point.x * zz && self.y == point.y * zz * self.z
    }
}

fn triple(value: Fp) -> Fp {
    value.double() + value
}

/// The octets of `[factor]P`, which only a sender needs.
#[cfg(test)]
pub fn base_times(factor: &U1024) -> Vec<u8> {
    let base = Point::BASE;
    let mut multiple = Jacobian { x: base.x, y: base.y, z: Fp::ONE };
    for bit in (0..factor.bit_width_vartime() - 1).rev() {
        multiple.double();
        if factor.bit_vartime(bit) {
            multiple.add(&base);
        }
    }
    let z = multiple.z.invert_vartime().unwrap();
    let [x, y] = [multiple.x * z * z, multiple.y * z * z * z].map(|coordinate| coordinate.retrieve().to_be_bytes());
    [&[4][..], &x, &y].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_base_point_pairs_with_itself_to_the_generator() {
        let value = Lines::of(&Point::BASE).unwrap().pair(&Point::BASE);
        assert_eq!(value.representative(), Some(U1024::from_be_hex(GENERATOR)));
    }

    #[test]
    fn a_point_off_the_curve_or_of_another_order_is_refused() {
        let mut bytes = [0; POINT_LENGTH];
        bytes[0] = 4;
        assert!(Lines::of(&Point::parse(&bytes).unwrap()).is_none());
        bytes[POINT_LENGTH - 1] = 1;
        assert!(Point::parse(&bytes).is_none());
    }
}
