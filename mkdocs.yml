site_name: bayes_r0
strict: true
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: null
            heading_level: 3
            inherited_members: true
            members_order: source
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            merge_init_into_class: true
            separate_signature: true
            filters:
              - "!^_"
              - "!^(tally|submodel|assembled|noted|with_rows|fingerprint|overview)$"
              - "!^(of|view|contents|weighted_fits|lasting_vaccine_caution|waning_caution|immunity_draws)$"
              - "!^(self_contained|write|heterogeneity|frailty_breaks|given_priors|default_priors|holds_code)$"
              - "!^(observed_model|assemble|baseline|extended|hazard|groups|slug)$"
              - "!^(cautions)$"
nav:
  - index.md
  - tutorial.md
  - Guides:
      - guides/installing.md
      - guides/which-r0.md
      - guides/titres.md
      - guides/clustered.md
      - guides/several-years.md
      - guides/vaccination.md
      - guides/vaccinated.md
      - guides/priors.md
      - guides/from-r.md
      - warnings.md
  - Models:
      - assess.md
      - estimators.md
      - contacts.md
      - frailty.md
  - Reference:
      - inputs.md
      - spec.md
      - results.md
      - api.md
      - glossary.md
      - references.md
      - changelog.md
      - internals.md
  - Evidence:
      - validation.md
      - stress.md
      - calibration.md
      - designs.md
      - immunity-coverage.md
      - robustness.md
      - false-alarms.md
      - benchmarks.md
