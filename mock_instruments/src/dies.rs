//! The parameters of the simulated devices.

/// A 3 mm GaN HEMT of typical values, with physics-style equations that no fit shares. A gate step
/// reaches the channel 4 % short at first: that is its gate lag.
#[rustfmt::skip]
pub(crate) const GAN_HEMT: &[(&str, f64)] = &[
    ("gain", 0.9), ("VT", -2.5), ("alpha", 1.0), ("Vsub", 0.09), ("Vdibl", 0.08), ("Vcrit", 0.5),
    ("Vstarve", 2.2), ("access", 0.75),
    ("Csheet", 5e-12), ("Cfringe_s", 1.9e-12), ("Cfringe_d", 0.07e-12), ("Cedge", 0.35e-12),
    ("Vedge", 1.5), ("Cplate", 0.25e-12), ("Vplate", 16.0), ("Cbulk", 0.6e-12), ("Cjunction", 0.5e-12),
    ("Rgs", 0.3), ("Rgd", 0.8), ("tau", 1.2e-12), ("Isat", 2e-12), ("nVt", 0.0465),
    ("Vaccess", 0.45), ("Kaccess", 0.3), ("Gleak", 2e-7), ("Gleak3", 3e-10),
    ("disp_gg", -0.04), ("disp_gd", 0.0), ("tau_disp", 20e-6),
    ("Rg", 1.1), ("Rd", 0.5), ("Rs", 0.1), ("Cpg", 30e-15), ("Cpd", 60e-15),
    ("Lg", 60e-12), ("Ld", 120e-12), ("Ls", 5e-12),
    ("AVT", 0.4), ("KVT", 0.05), ("VVT", 26.0), ("Aa", -0.25), ("Ka", 0.06), ("Va", 30.0),
    ("weight1", 1.0), ("capture1", 30e-6), ("emission1", 300e-6),
    ("weight2", 1.0), ("capture2", 2e-3), ("emission2", 70e-3),
    ("Rth", 5.0), ("Cth", 0.026), ("betaTh", 0.0),
    ("scaleTh", -1.1e-3), ("VTth", 1e-4), ("kneeTh", -2e-3),
];

/// The 3 mm GaN die of Nunes' thesis (tables 2.2 to 2.4). The thesis gives no diodes, charging
/// resistors, delay, trap laws or thermal resistance, and not all of the current's parameters:
/// those are typical values. Its threshold of -2.36 V holds here for traps filled to 27 V.
#[rustfmt::skip]
pub(crate) const GAN_3MM: &[(&str, f64)] = &[
    ("beta", 1.165), ("VT0", -2.6), ("gamma", -0.3), ("alphaT", 0.02), ("VST", 0.095),
    ("VK", 3.95), ("Delta", 0.96), ("VL", 0.786), ("plin", 1.219),
    ("alpha", 0.4), ("psat", 1.228), ("lambda", 0.002),
    ("Cgs0", 2.878e-12), ("Ags0", 4.395e-12), ("Kgs0", 3.625), ("VCgs0", -2.748),
    ("Ags1", 2.768e-12), ("Kgs1", 1.159), ("VCgs1", -0.285),
    ("Cgd0", 0.1e-12), ("Agd0", 1.162e-12), ("Kgd0", -0.0756), ("VCgd0", 5.738),
    ("Cds0", 0.398e-12), ("Ads0", 1.123e-12), ("Kds0", -0.0156), ("VCds0", -24.975),
    ("Rgs", 0.35), ("Rgd", 1.0), ("tau", 2.5e-12), ("Isat", 2e-12), ("nVt", 0.0465),
    ("Rg", 1.29), ("Rd", 0.93), ("Rs", 0.09), ("Cpg", 26.6e-15), ("Cpd", 68.8e-15),
    ("Lg", 54.1e-12), ("Ld", 167.3e-12), ("Ls", 4.95e-12),
    ("AVT", 0.45), ("KVT", 0.05), ("VVT", 26.0), ("Aa", -0.12), ("Ka", 0.06), ("Va", 30.0),
    ("weight1", 1.0), ("capture1", 30e-6), ("emission1", 300e-6),
    ("weight2", 1.0), ("capture2", 2e-3), ("emission2", 70e-3),
    ("Rth", 5.0), ("Cth", 0.026), ("betaTh", -1.3014e-3),
];

/// A GaAs MESFET with the threshold and the gm of that of Kim and others. The rest is typical.
#[rustfmt::skip]
pub(crate) const MESFET: &[(&str, f64)] = &[
    ("Ipk0", 0.2), ("Vpks", -1.55), ("Dvpks", -0.25), ("P1", 1.25), ("P2", -0.1), ("P3", 0.15),
    ("Alphar", 0.5), ("Alphas", 0.15), ("Lambda", 0.03),
    ("Cgspi", 0.5e-12), ("Cgs0", 0.3e-12), ("P10", 2.5), ("P11", 1.4), ("P20", 0.2), ("P21", 0.3),
    ("Cgdpi", 0.08e-12), ("Cgd0", 0.1e-12), ("P40", 1.0), ("P41", 0.4), ("P30", 0.0), ("P31", 0.2),
    ("Cds", 0.2e-12), ("Rgs", 1.5), ("Rgd", 3.0), ("tau", 3e-12), ("Isat", 1e-12), ("nVt", 0.033),
    ("Rg", 1.0), ("Rd", 0.8), ("Rs", 0.5), ("Lg", 80e-12), ("Ld", 80e-12), ("Ls", 10e-12),
    ("Cpg", 30e-15), ("Cpd", 30e-15),
];

/// A 10 W LDMOS, with typical values.
#[rustfmt::skip]
pub(crate) const LDMOS: &[(&str, f64)] = &[
    ("beta", 1.2), ("VT0", 2.0), ("gamma", 0.0), ("alphaT", 0.02), ("VST", 0.1), ("VK", 2.4),
    ("Delta", 0.6), ("VL", 0.8), ("plin", 1.0), ("alpha", 0.5), ("psat", 0.6), ("lambda", 0.001),
    ("Cgs0", 10e-12), ("Ags0", 1.5e-12), ("Kgs0", 1.5), ("VCgs0", 1.9),
    ("Ags1", 0.0), ("Kgs1", 1.0), ("VCgs1", 0.0),
    ("Cgd0", 80e-15), ("Agd0", 200e-15), ("Kgd0", -0.15), ("VCgd0", 0.0),
    ("Cds0", 3.8e-12), ("Ads0", 10e-12), ("Kds0", -0.07), ("VCds0", -2.0),
    ("Rgs", 0.4), ("tau", 5e-12), ("Rg", 0.6), ("Rd", 0.5), ("Rs", 0.03),
    ("Lg", 60e-12), ("Ld", 60e-12), ("Ls", 3e-12), ("Cpg", 50e-15), ("Cpd", 50e-15),
];

/// The 6 kΩ resistor of Zhu and others, with typical temperature laws.
#[rustfmt::skip]
pub(crate) const GAAS_6K: &[(&str, f64)] = &[
    ("R0", 6000.0), ("Is", 2.4e-3), ("tc_R0", 2.6e-3), ("tc_Is", -1.9e-3),
    ("Rth", 4200.0), ("Cth", 2.2e-7), ("Ib", 5e-11), ("alpha_b", 0.42),
];
