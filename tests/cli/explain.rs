//! The page of every command, the test of the residual and the report's schema.

use serde_json::Value;

use crate::bench::*;

#[test]
fn structure_in_the_residual_is_put_down_to_its_cause() {
    let bench = Bench::new();
    bench.run("simulate blur camera.png --psf-motion 9,30 --sigma 2 -o moved.npy");
    bench.run("simulate noise camera.png --sigma 25 -o white.npy");
    bench.run("simulate blur white.npy --psf-sigma 0.7 -o smoothed.npy");
    bench.run("simulate tomo phantom --size 64 --views 60 --sigma 150 -o sinogram.npy");
    let (pixels, mut jpeg): (Vec<u8>, _) =
        (bench.load("camera.png").iter().map(|&value| value as u8).collect(), Vec::new());
    image::codecs::jpeg::JpegEncoder::new_with_quality(&mut jpeg, 50)
        .encode(&pixels, 256, 256, image::ExtendedColorType::L8)
        .unwrap();
    bench.put("compressed.jpg", jpeg);
    for (line, cause) in [
        ("deconv moved.npy --psf-motion 9,30", None),
        ("deconv moved.npy --psf-motion 9,120", Some("poor_fit")),
        ("denoise white.npy", None),
        ("denoise smoothed.npy", None),
        ("denoise smoothed.npy --noise gaussian", Some("correlated_noise")),
        ("denoise compressed.jpg", Some("jpeg_artefacts")),
        ("tomo sinogram.npy", None),
        ("tomo sinogram.npy --center 31.5 --angles 0:360", Some("poor_fit")),
    ] {
        assert_eq!(warnings(&bench.run(&format!("{line} -o out.npy"))), Vec::from_iter(cause), "{line}");
    }
}

/// A command line for each kind of report, with its inputs made.
fn every_command(bench: &Bench) -> [&'static str; 9] {
    bench.run("simulate noise sine --size 60 --sigma 0.1 -o signal.npy");
    bench.run("simulate noise astronaut.png --gain 3 -o <b>&.png");
    bench.run("simulate fourier phantom --size 48 --sigma 3 -o k.npy");
    bench.run("simulate tomo phantom --size 48 --views 20 --sigma 20 -o sinogram.npy");
    bench.save("eye.npy", &ndarray::Array2::eye(60));
    [
        "denoise <b>&.png --patch",
        "denoise signal.npy --select classic",
        "deconv camera-blurred.png --psf-sigma auto --l1",
        "deconv camera-blurred.png --psf eye.npy",
        "fourier k.npy",
        "fourier k.npy --l1",
        "tomo sinogram.npy --l1",
        "tomo sinogram.npy --fbp",
        "solve signal.npy --matrix eye.npy",
    ]
}

#[test]
fn every_command_has_a_page_that_stands_alone_and_keeps_names_as_text() {
    let bench = Bench::new();
    for line in every_command(&bench) {
        bench.run(&format!("{line} --plot page.html"));
        let page = String::from_utf8(bench.bytes("page.html")).unwrap();
        assert!(page.contains("<h2>Residual") && (page.contains("<h2>Evidence") || line.contains("--fbp")), "{line}");
        assert!(!page.contains("<b>&") && page.contains("&lt;b&gt;&amp;.png") == line.contains('<'));
        assert_eq!(page.matches("src=\"").count(), page.matches("src=\"data:").count());
    }
}

/// Whether `value` has the types, the required fields and no other fields than `schema` says.
fn conforms(value: &Value, schema: &Value, root: &Value) -> bool {
    if let Some(target) = schema["$ref"].as_str() {
        return conforms(value, root.pointer(&target[1..]).unwrap(), root);
    }
    if let Some(choices) =
        schema["oneOf"].as_array().or(schema["anyOf"].as_array()).filter(|_| schema["properties"].is_null())
    {
        return choices.iter().any(|choice| conforms(value, choice, root));
    }
    let allows = |kind: &str| {
        schema["type"] == kind || schema["type"].as_array().is_some_and(|kinds| kinds.contains(&kind.into()))
    };
    match value {
        Value::Object(fields) => {
            let required = schema["required"].as_array().into_iter().flatten();
            allows("object")
                && required.filter_map(Value::as_str).all(|key| fields.contains_key(key))
                && fields.iter().all(|(key, field)| conforms(field, &schema["properties"][key], root))
        }
        Value::Array(items) => allows("array") && items.iter().all(|item| conforms(item, &schema["items"], root)),
        Value::String(_) => allows("string") && schema.get("const").is_none_or(|only| only == value),
        Value::Number(number) => allows("number") || (allows("integer") && number.is_u64()),
        Value::Bool(_) => allows("boolean"),
        // A number that is not finite would be written as null.
        Value::Null => false,
    }
}

#[test]
fn every_report_follows_the_schema() {
    let (bench, schema) = (Bench::new(), serde_json::from_str(include_str!("../../docs/report.schema.json")).unwrap());
    for line in every_command(&bench) {
        let mut report = bench.run(line);
        assert!(conforms(&report, &schema, &schema), "{line}: {report}");
        report["sigma"] = "high".into();
        assert!(!conforms(&report, &schema, &schema));
    }
}
