    .section .recording, "a"
    .incbin RECORDING
