title: Dynamic Probabilistic Forecasts
author: the Dynamic Probabilistic Forecasts developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [.venv, .github, _build, build, fcore, tests, "**.ipynb", "**.ipynb_checkpoints"]
bibtex_bibfiles: [book/references.bib]

execute:
  execute_notebooks: force # a cache would not notice a change in fcore
  timeout: 1200
  stderr_output: error

parse:
  myst_enable_extensions: [colon_fence, dollarmath, amsmath, deflist]

launch_buttons:
  binderhub_url: ""

sphinx:
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx_exercise
    - sphinx_proof
    - sphinx-mathjax-offline
  local_extensions:
    real_data: book/_ext
  config:
    nb_execution_raise_on_error: true
    nb_execution_show_tb: true
    nb_merge_streams: true
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    bibtex_reference_style: author_year
    bibtex_default_style: plain
    autodoc_typehints: none
    autodoc_member_order: bysource
    default_role: py:obj
    napoleon_use_ivar: true
    html_static_path: [book/_static]
    html_css_files: [book.css]
    mathjax3_config:
      tex:
        macros:
          E: '\mathbb{E}'
          P: '\mathbb{P}'
          F: '\mathcal{F}'
          Var: '\operatorname{Var}'
